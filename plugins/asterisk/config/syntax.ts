// Asterisk reads bytes, whatever their encoding. So the text here is Latin-1, one character a
// byte, and only ASCII counts as white space or has a letter case.

export type Statement = { readonly line: number } & (
  | { readonly kind: 'section'; readonly name: string; readonly options: readonly string[] }
  | { readonly kind: 'setting' | 'addition'; readonly key: string; readonly value: string }
  | { readonly kind: 'directive'; readonly name: string; readonly argument: string }
  | { readonly kind: 'text' | 'unclosed-comment' }
  | { readonly kind: 'error'; readonly reason: string }
);

const BYTE_ORDER_MARK = '\xef\xbb\xbf';
/** Asterisk skips a line that does not fit its buffer. */
const MAX_LINE_BYTES = 8190;

export function foldCase(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

/** Bytes from a file as the text that a path, a command or a message needs. */
export function asUnicode(bytes: string): string {
  return Buffer.from(bytes, 'latin1').toString();
}

/** Asterisk's spellings of yes. */
export function isTrue(value = ''): boolean {
  return /^(?:yes|true|y|t|1|on)$/i.test(value);
}

export function strip(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text.charCodeAt(start) <= 32) start++;
  while (end > start && text.charCodeAt(end - 1) <= 32) end--;
  return text.slice(start, end);
}

/** The statements of one file, without its comments. */
export function* parseStatements(text: string): Generator<Statement> {
  const comments = new Comments();
  let start = text.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK.length : 0;
  for (let line = 1; start < text.length; line++) {
    const newline = text.indexOf('\n', start);
    const end = newline < 0 ? text.length : newline;
    const code = end - start > MAX_LINE_BYTES ? '' : comments.remove(text.slice(start, end), line);
    if (code !== '') yield parseStatement(code, line);
    start = end + 1;
  }
  if (comments.depth !== 0) yield { kind: 'unclosed-comment', line: comments.since };
}

/** `;` to the end of the line, and nestable `;-- --;` across lines. */
class Comments {
  /** A stray `--;` takes this below 0, and Asterisk then ignores the lines after it too. */
  depth = 0;
  since = 0;

  remove(text: string, line: number): string {
    let code = '';
    let from = 0;
    for (let at = text.indexOf(';'); at >= 0; at = text.indexOf(';', from)) {
      const before = text.slice(from, at);
      if (this.depth === 0) code += before.replace(/\\$/, ';');
      from = at + 1;
      if (before.endsWith('\\')) continue;
      if (text.startsWith('--', from) && text[from + 2] !== '-') {
        this.#nest(1, line);
        from += 2;
      } else if (before.endsWith('--')) this.#nest(-1, line);
      else if (this.depth === 0) return strip(code);
    }
    return strip(this.depth === 0 ? code + text.slice(from) : code);
  }

  #nest(step: number, line: number): void {
    if (this.depth === 0) this.since = line;
    this.depth += step;
  }
}

function parseStatement(code: string, line: number): Statement {
  if (code.startsWith('[')) return parseSection(code, line);
  if (code.startsWith('#')) return parseDirective(code, line);
  const equals = code.indexOf('=');
  if (equals < 1) return { kind: 'text', line };
  const key = code.slice(code.startsWith('\\') ? 1 : 0, equals);
  const value = code.slice(equals + 1);
  if (key.endsWith('+')) return { kind: 'addition', line, key: strip(key.slice(0, -1)), value };
  return { kind: 'setting', line, key: strip(key), value: strip(value.replace(/^>/, '')) };
}

function parseSection(code: string, line: number): Statement {
  const bracket = code.indexOf(']');
  if (bracket < 0) return { kind: 'error', line, reason: 'the section has no closing "]"' };
  const name = code.slice(1, bracket);
  // Options count only when they touch the bracket: `[a] (!)` is not a template.
  if (code[bracket + 1] !== '(') return { kind: 'section', line, name, options: [] };
  const end = code.indexOf(')', bracket);
  if (end < 0) return { kind: 'error', line, reason: 'the section has no closing ")"' };
  return { kind: 'section', line, name, options: code.slice(bracket + 2, end).split(',') };
}

function parseDirective(code: string, line: number): Statement {
  const [word = ''] = code.split(/[ \t]/, 1);
  const argument = strip(code.slice(word.length));
  const quoted = ['""', '<>'].includes(`${argument[0]}${argument.at(-1)}`);
  const name = foldCase(word.slice(1));
  return { kind: 'directive', line, name, argument: quoted ? argument.slice(1, -1) : argument };
}
