import { crc32 } from 'node:zlib';
import { Dice } from './dice.js';
import { asBytes, mutate } from './mutate.js';
import { REFUSED, type Target } from './target.js';

export interface Finding {
  error: Error;
  /** As short as it could be made. */
  input: Buffer;
  /** How many inputs it took. */
  after: number;
}

export interface Result {
  inputs: number;
  /** Those that got past the parser, to the checks behind it. */
  accepted: number;
  outcomes: number;
  /** One for each kind of failure. */
  findings: Finding[];
}

const MAX_CORPUS_SIZE = 2000;
const MAX_CORPUS_INPUT_BYTES = 2000;
const MAX_SHRINKING_TRIES = 2000;

/** Depends on the input alone, so that a finding can be replayed. */
export async function tryInput(target: Target, input: Buffer) {
  try {
    return await target.check(Buffer.from(input), new Dice(crc32(input)));
  } catch (error) {
    return error instanceof Error ? error : new Error(`${error} was thrown`);
  }
}

const kindOf = ({ message }: Error) => message.split(/[\n"]/)[0].replace(/\d+/g, '');

async function shrink(target: Target, failing: Buffer, kind: string) {
  let input = failing;
  let tries = 0;
  for (let size = input.length >> 1; size > 0; size >>= 1) {
    for (let at = 0; at < input.length && tries++ < MAX_SHRINKING_TRIES; ) {
      const shorter = Buffer.concat([input.subarray(0, at), input.subarray(at + size)]);
      const outcome = await tryInput(target, shorter);
      if (outcome instanceof Error && kindOf(outcome) === kind) input = shorter;
      else at += size;
    }
  }
  return input;
}

/** The same seed gives the same inputs, whichever other targets run. */
export async function fuzz(target: Target, seed: number, inputs: number): Promise<Result> {
  const { format } = target;
  const dice = new Dice(crc32(`${target.name} ${seed}`));
  const seeds = target.seeds.map(asBytes);
  const corpus = seeds.map(format.split);
  const outcomes = new Set<string>();
  const findings = new Map<string, Finding>();
  let accepted = 0;

  async function note(error: Error, failing: Buffer, after: number) {
    const kind = kindOf(error);
    if (findings.has(kind)) return;
    const input = await shrink(target, failing, kind);
    const again = await tryInput(target, input);
    findings.set(kind, { error: again instanceof Error ? again : error, input, after });
  }

  for (let count = 0; count < inputs; count++) {
    const bytes = seeds[count] ?? mutate(corpus, format, dice);
    const input = Buffer.from(bytes, 'latin1');
    const outcome = await tryInput(target, input);
    if (outcome instanceof Error) {
      await note(outcome, input, count + 1);
    } else if (outcome.startsWith(REFUSED)) {
      outcomes.add(outcome);
    } else {
      accepted++;
      const isWorthKeeping = !outcomes.has(outcome) && bytes.length <= MAX_CORPUS_INPUT_BYTES;
      if (isWorthKeeping && corpus.length < MAX_CORPUS_SIZE) corpus.push(format.split(bytes));
      outcomes.add(outcome);
    }
  }
  return { inputs, accepted, outcomes: outcomes.size, findings: [...findings.values()] };
}

export function describeFinding({ name }: Target, seed: number, { error, input, after }: Finding) {
  return [
    `${name}, seed ${seed}, input ${after}: ${error.stack}`,
    `input: ${JSON.stringify(input.toString())}`,
    `replay: npm run fuzz -- --target ${name} --replay '${input.toString('base64')}'`,
  ].join('\n');
}
