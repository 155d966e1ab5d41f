import { type ParseArgsConfig, parseArgs } from 'node:util';
import { oneOf, shown } from '../../lib/base/wording.js';
import { type Family, type GatewayProtocol, printable } from '../../lib/index.js';

/** The command line itself is wrong: exit code 2. */
export class UsageError extends Error {}

/** `rule` is such as `--ddp must be 1 or 0`. */
export function badValue(rule: string, text: string): UsageError {
  return new UsageError(`${rule}, not ${shown(text)}.`);
}

/** The values that `parseFlags` gives for a table of flags. */
export type FlagValues<Options extends ParseArgsConfig['options']> = ReturnType<
  typeof parseArgs<{ options: Options }>
>['values'];

/** Node's `parseArgs`, with its errors as usage errors. */
export function parseFlags<T extends ParseArgsConfig>(config: T): ReturnType<typeof parseArgs<T>> {
  try {
    return parseArgs(config);
  } catch (error) {
    const [problem = ''] = (error as Error).message.split(/\.\s/);
    const stray = /^Unexpected argument '(.+)'/.exec(problem)?.[1];
    const advice = stray && config.options?.server ? ` For a server, write --server ${stray}.` : '';
    throw new UsageError(`${printable(problem)}.${printable(advice)}`);
  }
}

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const MAX_DURATION_MS = 24 * 24 * 3_600_000;

/** Reads `500ms`, `5s`, `2m` or `1m30s` into milliseconds. */
export function parseDuration(flag: string, text: string): number {
  let total = 0;
  const rest = text
    .toLowerCase()
    .replace(/\s*(\d+(?:\.\d+)?)\s*(ms|s|m|h)\s*/gy, (_, amount: string, unit: string) => {
      total += Number(amount) * (UNITS[unit] ?? 0);
      return '';
    });
  if (rest === '' && total >= 1 && total <= MAX_DURATION_MS) return total;
  throw badValue(`${flag} needs a duration such as 500ms, 5s or 2m`, text);
}

/** Reads one of a few words, in any letter case. */
export function parseChoice<T extends string>(
  flag: string,
  text: string,
  choices: readonly T[],
): T {
  const choice = choices.find((candidate) => candidate === text.trim().toLowerCase());
  if (choice) return choice;
  throw badValue(`${flag} must be ${oneOf(choices)}`, text);
}

/** Reads `--family 4` or `--family 6`, with or without `IPv`. */
export function parseFamily(text: string | undefined): Family | undefined {
  if (text === undefined) return undefined;
  return `IPv${parseChoice('--family', text.replace(/^\s*ipv(?=\d)/i, ''), ['4', '6'])}`;
}

export function parseVia(text: string | undefined): GatewayProtocol | undefined {
  return text === undefined ? undefined : parseChoice('--via', text, ['pcp', 'natpmp', 'upnp']);
}

/** A flag that would do nothing without one of some others is most likely a mistake. */
export function requireCompanions<Flag extends string>(
  values: Partial<Record<Flag, unknown>>,
  needs: readonly (readonly [Flag, readonly Flag[]])[],
): void {
  for (const [flag, others] of needs) {
    if (values[flag] !== undefined && others.every((other) => values[other] === undefined)) {
      throw new UsageError(`--${flag} needs --${others.join(' or --')}.`);
    }
  }
}
