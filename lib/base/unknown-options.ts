import type { Logger } from './logger.js';
import { shown } from './wording.js';

/** One warning for each option that nothing reads. */
export function warnOfUnknownOptions(
  options: object,
  known: readonly string[],
  logger: Logger | undefined,
): void {
  const bare = (name: string): string => name.toLowerCase().replace(/[_-]|s$/g, '');
  for (const option of Object.keys(options).filter((name) => !known.includes(name))) {
    const meant = known.find((name) => bare(name) === bare(option));
    const hint = meant ? `Use ${meant}.` : `The options are ${known.join(', ')}.`;
    logger?.warn({ option }, `ignoring the unknown option ${shown(option)}. ${hint}`);
  }
}
