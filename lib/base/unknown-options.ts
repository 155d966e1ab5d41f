import type { Logger } from './logger.js';
import { shown } from './wording.js';

/** One warning for each option that nothing reads. A typo can turn security off, so it is never silent. */
export function warnOfUnknownOptions(
  options: object,
  table: Readonly<Record<string, true>>,
  logger: Logger | undefined,
): void {
  const known = Object.keys(table);
  const bare = (name: string): string => name.toLowerCase().replace(/[_-]|s$/g, '');
  for (const option of Object.keys(options).filter((name) => !known.includes(name))) {
    const meant = known.find((name) => bare(name) === bare(option));
    const hint = meant ? `Use ${meant}.` : `The options are ${known.join(', ')}.`;
    const message = `ignoring the unknown option ${shown(option)}. ${hint}`;
    if (logger) logger.warn({ option }, message);
    else process.emitWarning(message, 'StunmuxWarning');
  }
}
