import { MAX_DELAY_MS } from './clock.js';
import { invalidArgument } from './errors.js';
import { shown } from './wording.js';

/** Returns an option given in milliseconds, or throws an error that names it. */
export function requireDuration(name: string, value: number): number {
  if (typeof value === 'number' && value > 0 && value <= MAX_DELAY_MS) return value;
  throw invalidArgument(
    `${name} must be a number of milliseconds above 0 and under 24 days, not ${shown(value)}.`,
  );
}

/** Writes milliseconds as people type them: `500ms`, `5s`, `2m`. */
export function formatDuration(milliseconds: number): string {
  if (milliseconds < 1000) return `${Math.round(milliseconds)}ms`;
  if (milliseconds % 60_000 === 0) return `${milliseconds / 60_000}m`;
  return `${Math.round(milliseconds / 100) / 10}s`;
}
