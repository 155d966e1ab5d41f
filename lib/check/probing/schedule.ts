/** When the tries of one probe go out. */
export interface RetrySchedule {
  /** The waits between tries. */
  readonly gaps: readonly number[];
  /** How long to wait after the last. */
  readonly finalWait: number;
}

/** With a tenth of the packets lost each way, eight tries all fail twice in a million. */
const TRIES = 8;

function gaps(first: number, growth: number, max: number): number[] {
  return Array.from({ length: TRIES - 1 }, (_, i) => Math.min(first * growth ** i, max));
}

/** For a server whose round trip is not yet known. The check's timeout ends the wait. */
export const FIRST_PROBE: RetrySchedule = { gaps: gaps(250, 1.25, 1000), finalWait: Infinity };

/** For a probe that should be answered: tries again only when the answer is overdue. */
export function expectingAnswer(rtt: number): RetrySchedule {
  return { gaps: gaps(30 + 1.1 * rtt, 1.5, Math.max(500, rtt)), finalWait: 500 + 2 * rtt };
}

/** For a probe that the NAT may block: all tries will be needed, so they go out in one burst. */
export function expectingSilence(rtt: number): RetrySchedule {
  return { gaps: gaps(Math.max(20, rtt / 8), 1, Infinity), finalWait: 30 + rtt };
}
