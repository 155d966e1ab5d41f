import type { Cause, Finding, Severity } from '../../../lib/findings/finding.js';

const MAX_NAMES = 5;

export const THEN_RELOAD = 'and run "module reload res_pjsip.so" in Asterisk';

export function finding(
  cause: Cause,
  severity: Severity,
  { message, fix, facts = [] }: { message: string; fix: string; facts?: readonly string[] },
): Finding {
  return { cause, severity, message, evidence: facts.map((text) => ({ text, packets: [] })), fix };
}

/** A finding as one line, with its first fix. */
export function asWarning({ message, fix }: Finding): string {
  return `${message} ${fix.split('\n')[0]}`;
}

/** `a, b and c`, and of a long list only the start. */
export function inWords(items: readonly string[], limit = MAX_NAMES): string {
  const more = items.length - limit;
  const shown = more > 1 ? [...items.slice(0, limit), `${more} more`] : items;
  return new Intl.ListFormat('en-GB').format(shown);
}
