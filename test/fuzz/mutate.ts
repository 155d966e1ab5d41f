import type { Dice } from './dice.js';
import type { Format } from './target.js';

/** One character for each byte, which makes cutting and joining cheap. */
export const asBytes = (input: string | Buffer) => Buffer.from(input).toString('latin1');

const MAX_INPUT_BYTES = 70_000;

const EDGE_BYTES = [
  ...'\0\x01\x02\x03\x04\x07\x08\x14\x20\x7f\x80\x81\xfe\xff',
  ...['\0\0', '\xff\xff', '\x80\0', '\0\0\0\0', '\xff\xff\xff\xff', `${'\0'.repeat(10)}\xff\xff`],
];

const EDGE_TEXTS = [
  ...' \t\r\n\0\x1b"\'\\/%:;,=.*?@#&<>[](){}-+',
  ...[
    '\r\n',
    '0',
    '-1',
    '00',
    '1e3',
    '0x7f',
    '1.5',
    '65535',
    '65536',
    '4294967296',
    '9'.repeat(25),
  ],
  ...['0.0.0.0', '127.0.0.1', '224.0.0.1', '10.1', '::', '::1', '::ffff:10.0.0.1', '%eth0'],
  ...['__proto__', 'constructor', '$&', '$1'],
  // A BOM, spaces and line breaks beyond ASCII, and letters that case or NFKC turn into others.
  ...[...'\ufeff\u00a0\u0085\u2028\u202e\u00adéİKß１。😀'].map(asBytes),
];

interface Tools {
  dice: Dice;
  format: Format;
  /** A part of another input. */
  stranger(): string;
}

function splice(text: string, at: number, length: number, insert: string) {
  return text.slice(0, at) + insert + text.slice(at + length);
}

function mutateBytes(text: string, { dice, format }: Tools) {
  const at = dice.below(text.length + 1);
  const edge = dice.pick(format.words ? EDGE_TEXTS : EDGE_BYTES);
  const flipped = String.fromCharCode(text.charCodeAt(at) ^ (1 << dice.below(8)));
  switch (dice.below(7)) {
    case 0:
      return splice(text, at, 1, flipped);
    case 1:
      return splice(text, at, 1, String.fromCharCode(dice.below(256)));
    case 2:
      return splice(text, at, edge.length, edge);
    case 3:
      return splice(text, at, 0, edge);
    case 4:
      return splice(text, at, 1 + dice.below(8), '');
    case 5:
      return text.slice(0, at);
    default:
      return splice(text, at, 0, text.slice(at, at + 1 + dice.below(8)).repeat(copies(dice)));
  }
}

/** Mostly a few, and now and then enough to meet a limit. */
const copies = (dice: Dice) => 1 + dice.below(dice.oneIn(500) ? 2 ** dice.below(14) : 3);

function mutateWord(text: string, { dice, format }: Tools) {
  const tokens = text.split(dice.oneIn(2) ? /\b/ : /(\s+)/);
  const at = dice.below(tokens.length);
  const word = dice.pick(format.words && !dice.oneIn(3) ? format.words : EDGE_TEXTS);
  const upper = tokens[at].replace(/[a-z]+/g, (letters) => letters.toUpperCase());
  tokens[at] = dice.pick([word, word, tokens[at] + word, word + tokens[at], upper]);
  return tokens.join('');
}

function mutateParts(parts: string[], tools: Tools) {
  const { dice, format, stranger } = tools;
  const at = dice.below(parts.length);
  const part = parts[at] ?? '';
  switch (dice.below(10)) {
    case 0:
      return parts.toSpliced(at, 1);
    case 1:
      return parts.toSpliced(at, 0, ...Array(copies(dice)).fill(part));
    case 2:
      return parts.toSpliced(at, 1).toSpliced(dice.below(parts.length), 0, part);
    case 3:
      return parts.toSpliced(at + 1, 0, stranger());
    case 4:
      return parts.toSpliced(at, 1, stranger());
    default: {
      const change = format.words && !dice.oneIn(3) ? mutateWord : mutateBytes;
      return parts.toSpliced(at, 1, change(part, tools));
    }
  }
}

/** A few changes that respect the format, and at times one more that does not. */
export function mutate(corpus: readonly string[][], format: Format, dice: Dice) {
  const tools = { dice, format, stranger: () => dice.pick(dice.pick(corpus)) ?? '' };
  let parts = dice.pick(corpus);
  do parts = mutateParts(parts, tools);
  while (dice.oneIn(2));
  const input = format.join(parts, dice).slice(0, MAX_INPUT_BYTES);
  return dice.oneIn(8) ? mutateBytes(input, tools) : input;
}
