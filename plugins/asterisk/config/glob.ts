import { isAbsolute, join } from 'node:path';
import { printable, StunmuxError } from '../../../lib/index.js';

export type ListFolder = (path: string) => Promise<string[]>;

const MAX_ALTERNATIVES = 256;
/** Each group copies every alternative, also one with a single choice. */
const MAX_GROUPS = 64;
const MAX_MATCHES = 20_000;
/** One of `\x`, `[set]` or a single character. */
const TOKEN = /\\.|\[[!^]?.[^\]]{0,255}\]|./gs;

/**
 * The paths that glob(3) gives for `*`, `?`, `[a-z]` and `{a,b}`, in its order. A path without
 * wildcards is returned whether or not it exists. Node 20 has no glob of its own.
 */
export async function glob(pattern: string, base: string, list: ListFolder): Promise<string[]> {
  const found: string[] = [];
  for (const alternative of expandBraces(pattern)) {
    let paths = [isAbsolute(alternative) ? '/' : base];
    for (const segment of alternative.split('/')) {
      paths = await descend(paths, segment, list);
      if (found.length + paths.length > MAX_MATCHES) throw tooWide(pattern, MAX_MATCHES);
    }
    found.push(...paths.sort());
  }
  return found;
}

async function descend(folders: string[], segment: string, list: ListFolder): Promise<string[]> {
  if (!/[*?[\\]/.test(segment)) return folders.map((folder) => join(folder, segment));
  const tokens = segment.match(TOKEN) ?? [];
  const isVisible = (name: string): boolean => !name.startsWith('.') || segment.startsWith('.');
  const paths: string[] = [];
  for (const folder of folders) {
    for (const name of await list(folder)) {
      if (isVisible(name) && matches(tokens, name)) paths.push(join(folder, name));
    }
    if (paths.length > MAX_MATCHES) break;
  }
  return paths;
}

function expandBraces(pattern: string): string[] {
  if (pattern.split('{').length - 1 > MAX_GROUPS) {
    throw new StunmuxError(
      'LIMIT_EXCEEDED',
      `the include "${printable(pattern)}" has over ${MAX_GROUPS} groups in braces. Simplify it.`,
    );
  }
  const expanded: string[] = [];
  const pending = [pattern];
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    const close = next.indexOf('}');
    const open = close < 0 ? -1 : next.lastIndexOf('{', close);
    if (open < 0) expanded.push(next);
    else {
      const choices = next.slice(open + 1, close).split(',');
      const [head, tail] = [next.slice(0, open), next.slice(close + 1)];
      pending.push(...choices.reverse().map((choice) => head + choice + tail));
    }
    if (expanded.length + pending.length > MAX_ALTERNATIVES) {
      throw tooWide(pattern, MAX_ALTERNATIVES);
    }
  }
  return [...new Set(expanded)];
}

/** Only the latest `*` is ever tried again, so the time is at most pattern times name. */
function matches(tokens: readonly string[], name: string): boolean {
  let token = 0;
  let at = 0;
  let star: { token: number; at: number } | undefined;
  while (at < name.length) {
    if (tokens[token] === '*') star = { token: ++token, at };
    else if (accepts(tokens[token], name.charAt(at))) [token, at] = [token + 1, at + 1];
    else if (star) [token, at] = [star.token, ++star.at];
    else return false;
  }
  return tokens.slice(token).every((rest) => rest === '*');
}

function accepts(token: string | undefined, character: string): boolean {
  if (token === undefined) return false;
  if (token.length <= 2) return token === '?' || token.at(-1) === character;
  const negated = token[1] === '!' || token[1] === '^';
  const members = token.slice(negated ? 2 : 1, -1).matchAll(/(.)(?:-(.))?/gs);
  const isMember = [...members].some(([, low = '', high = low]) => {
    return low <= character && character <= high;
  });
  return isMember !== negated;
}

function tooWide(pattern: string, limit: number): StunmuxError {
  return new StunmuxError(
    'LIMIT_EXCEEDED',
    `the include "${printable(pattern)}" stands for over ${limit} files. Narrow it.`,
  );
}
