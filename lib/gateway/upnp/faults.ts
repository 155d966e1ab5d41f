import type { StunmuxError } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { type GatewayLink, refusal } from '../driver.js';
import type { Reply } from './connection.js';

export const ACTION_FAILED = 501;
export const NO_SUCH_ENTRY = 714;
export const SAME_PORT_REQUIRED = 724;

/** The port is another mapping's, is forwarded by hand, or is not ours to ask for. */
export const PORT_UNAVAILABLE = new Set([718, 729, 606]);

const ALLOW_IT = 'Allow port mapping there, for this host and port';
const FIXES: Record<number, string> = {
  606: ALLOW_IT,
  718: ALLOW_IT,
  724: 'The external port must equal the local one, and be free',
  728: 'Its table is full: delete some mappings',
};

export function faultError(link: GatewayLink, reply: Reply): StunmuxError {
  const name = printable(reply.field('errorDescription') || 'no description', 80);
  const fix = FIXES[reply.fault ?? 0];
  return refusal(link, 'upnp', `error ${reply.fault} (${name})${fix ? `. ${fix}` : ''}`);
}
