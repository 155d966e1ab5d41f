import { DTMF_KEYS } from '../../../rtp/telephone-event.js';

export const DTMF_RELAY = 'application/dtmf-relay';

const MAX_BODY_LENGTH = 1024;

export function writeDtmfRelay(key: string, duration: number): string {
  return `Signal=${key}\r\nDuration=${Math.round(duration)}\r\n`;
}

/** The key in the body of a SIP INFO, if it has one. No RFC defines these two types. */
export function readDtmfInfo(contentType: string, body: string): string | undefined {
  if (body.length > MAX_BODY_LENGTH) return undefined;
  const type = contentType.split(';')[0]?.trim().toLowerCase();
  const signal =
    type === DTMF_RELAY
      ? /^[ \t]*signal[ \t]*=[ \t]*(\S+)/im.exec(body)?.[1]
      : type === 'application/dtmf' && body.trim();
  if (!signal) return undefined;
  // Some phones send the event code: 10 for * and 11 for #.
  if (/^\d\d?$/.test(signal)) return DTMF_KEYS[Number(signal)];
  return [...DTMF_KEYS].find((key) => key === signal.toUpperCase());
}
