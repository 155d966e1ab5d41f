import { dirname, resolve } from 'node:path';
import { printable, StunmuxError } from '../../../lib/index.js';
import { PATH_FLAGS, SERVER_FLAGS, type Words } from './settings.js';

export interface Configuration {
  /** Such as `stun.conf, configuration 2`. */
  readonly place: string;
  readonly words: Words;
  /** stuntman passes over keys that it does not know, so they are worth only a warning. */
  readonly ignoredKeys: readonly string[];
}

const MAX_CONFIGURATIONS = 64;

function invalid(place: string, why: string): StunmuxError {
  return new StunmuxError('INVALID_CONFIG', `${place}: ${why}.`);
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Reads stuntman's `{"configurations": [{flag: value}]}`. */
export function parseConfigFile(text: string, path: string): Configuration[] {
  const file = `--configfile ${printable(path)}`;
  const root = parseJson(text, file);
  const list = isObject(root) ? root.configurations : undefined;
  if (!Array.isArray(list) || list.length === 0 || list.length > MAX_CONFIGURATIONS) {
    throw invalid(
      file,
      `it needs {"configurations": [...]} with 1 to ${MAX_CONFIGURATIONS} entries`,
    );
  }
  return list.map((entry, i) =>
    parseEntry(entry, `${file}, configuration ${i + 1}`, dirname(path)),
  );
}

function parseJson(text: string, file: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const line = text.slice(0, faultPosition(text, String(error))).split(/\r\n|\n|\r/).length;
    throw invalid(
      `${file}, near line ${line}`,
      'this is not JSON. Look for a comment, a missing or extra comma, or a wrong quote mark',
    );
  }
}

/** V8 gives a position or an excerpt. The excerpt is never shown, since it may hold a password. */
function faultPosition(text: string, complaint: string): number {
  const position = / in JSON at position (\d+)| after JSON at position (\d+)/.exec(complaint);
  if (position) return Number(position[1] ?? position[2]);
  const excerpt = /, \.\.\."(.*)"(?:\.\.\.)? is not valid JSON$/s.exec(complaint)?.[1];
  if (excerpt) return text.indexOf(excerpt) + EXCERPT_LEAD;
  return complaint.includes('end of JSON') ? text.trimEnd().length : 0;
}

const EXCERPT_LEAD = 10;

/** So that `primaryPort`, `rate_limit` and `--mode` all find their flags. */
const letters = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '');

function parseEntry(entry: unknown, place: string, folder: string): Configuration {
  if (!isObject(entry)) throw invalid(place, 'it must be an object, with flags as its keys');
  const words: Record<string, string[]> = {};
  const ignoredKeys: string[] = [];
  for (const [key, value] of Object.entries(entry)) {
    if (key.startsWith('_') || letters(key) === 'description') continue;
    const flag = SERVER_FLAGS.find((name) => letters(name) === letters(key));
    if (!flag) {
      ignoredKeys.push(printable(key));
      continue;
    }
    const texts = textsOf(value, `${place}, "${flag}"`);
    if (texts.length === 0) continue;
    words[flag] = PATH_FLAGS.includes(flag) ? texts.map((path) => resolve(folder, path)) : texts;
  }
  return { place, words, ignoredKeys };
}

/** Empty for `""` and `null`, which stand for the default. */
function textsOf(value: unknown, place: string): string[] {
  const items = [value].flat().filter((item) => item !== null);
  if (items.some((item) => typeof item === 'object')) {
    throw invalid(place, 'the value must be a text, a number or a list of them');
  }
  return items.map((item) => String(item).trim()).filter((item) => item !== '');
}
