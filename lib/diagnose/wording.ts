import { printable } from '../base/printable.js';
import type { Evidence } from '../findings/finding.js';

const MAX_TEXT_LENGTH = 120;
const MAX_EVIDENCE_PACKETS = 12;
/** V8 itself copies a string of this length. */
const SHORT_AND_PLAIN = /^[\w .]{0,12}$/;

/**
 * Text from a packet, fit for a report. It is a copy, because a slice would keep the whole message
 * in memory.
 */
export function quoted(text: string, limit = MAX_TEXT_LENGTH): string {
  if (SHORT_AND_PLAIN.test(text)) return text;
  return Buffer.from(printable(text.replace(/inline:\S+/g, 'inline:…'), limit)).toString();
}

export function evidence(text: string, ...packets: number[]): Evidence {
  return { text, packets: [...new Set(packets)].slice(0, MAX_EVIDENCE_PACKETS) };
}

export function seconds(milliseconds: number): string {
  return `${(milliseconds / 1000).toFixed(milliseconds < 99_950 ? 1 : 0)} s`;
}

/** `1 call`, `2,500 calls`. */
export function counted(count: number, noun: string): string {
  return `${withCommas(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** Without Intl, whose data would add megabytes to the process. */
export function withCommas(count: number): string {
  return String(count).replace(/\B(?=(?:\d{3})+$)/g, ',');
}
