// Messages that do not arrive.
import type { Finding, Severity } from '../../../findings/finding.js';
import { formatEndpoint } from '../../../net/endpoint.js';
import { parseNameAddress } from '../../../sip/fields.js';
import { isPrivate, isPublic } from '../../address.js';
import type { Call } from '../../traffic/call.js';
import type { Hosts } from '../../traffic/hosts.js';
import {
  isChallenge,
  isRequest,
  isSuccess,
  packetsOf,
  type SipEvent,
  sameTransaction,
  transmissionsOf,
} from '../../traffic/sip-event.js';
import { evidence, quoted, seconds } from '../../wording.js';
import { icmpEvidence } from '../audio/quality.js';
import { type Context, finding, productOf, publicAddressOf, sightingEvidence } from '../context.js';
import { authorOf } from '../model/hops.js';
import type { Leg } from '../model/legs.js';

/** One repeat is a lost packet or a slow peer. */
const MIN_REPEATS = 2;
const MIN_WAIT_MS = 3000;
/** RFC 3261's T2, the longest pause between repeats, and the 64 T1 after which they end. */
const MAX_REPEAT_INTERVAL_MS = 4000;
const GIVE_UP_MS = 32_000;

export function judgeAck(legs: readonly Leg[], context: Context): Finding | undefined {
  const { call } = context;
  const ok = call.events.find(
    (event) => event.method === 'INVITE' && isSuccess(event) && staysUnacknowledged(event, context),
  );
  if (!ok) return undefined;
  const party = authorOf(call, ok);
  const side = legs.map((leg) => leg[party]).findLast(({ sent }) => sent.includes(ok));
  const seen = side && publicAddressOf(side, context, ok.time);
  const host = ok.source.address;
  const publicAddress = seen?.address ?? (isPublic(host) ? host : undefined);
  const contact = unreachableContactIn(ok, publicAddress);
  const [ack] = acksFor(ok, context);
  const should = publicAddress ? `; it should be ${publicAddress}` : '';
  const reason = contact ? ` Its Contact is ${contact}, which the peer cannot reach${should}.` : '';
  const sent = transmissionsOf(ok);
  return finding(
    'ack-missing',
    'fault',
    `The ${party} repeats its ${ok.status} because the ACK does not arrive, so it will drop the call after 32 s.${reason}`,
    [
      evidence(`The ${ok.status} is sent ${sent.length} times.`, ...packetsOf(sent)),
      ack && evidence(`The ACK is sent to ${formatEndpoint(ack.destination)}.`, ack.packet),
      !!contact && seen && sightingEvidence(seen),
    ],
    contact
      ? { product: side && productOf(side), publicAddress }
      : `The ACK goes to the Contact or Record-Route in the ${ok.status}. Let that address and port through to ${host} on each router and firewall, and turn off any SIP ALG.`,
  );
}

function unreachableContactIn(ok: SipEvent, publicAddress: string | undefined): string | undefined {
  const contact = parseNameAddress(ok.invite?.contact ?? '').uri?.host;
  if (!contact || (contact === ok.source.address && isPublic(contact))) return undefined;
  const isOutside = isPublic(ok.destination.address) || isPublic(ok.source.address);
  if (isPrivate(contact)) return isOutside ? contact : undefined;
  return isPublic(contact) && publicAddress && publicAddress !== contact ? contact : undefined;
}

function acksFor(ok: SipEvent, { call }: Context): SipEvent[] {
  return call.events.filter(
    (event) =>
      isRequest(event, 'ACK') && event.sequence === ok.sequence && event.fromTag === ok.fromTag,
  );
}

function staysUnacknowledged(ok: SipEvent, context: Context): boolean {
  const [previous, last] = transmissionsOf(ok).slice(-2);
  if (ok.repeats.length < MIN_REPEATS || !previous || !last) return false;
  const [ack] = acksFor(ok, context);
  if (!ack) return true;
  if (ack.time >= last.time) return false;
  // The ACKs went out. They arrived in the end if the repeats ceased before their time was up.
  const nextDue = last.time + Math.min(2 * (last.time - previous.time), MAX_REPEAT_INTERVAL_MS);
  const end = context.call.events.find(({ method }) => method === 'BYE')?.time ?? context.now;
  return nextDue - ok.time >= GIVE_UP_MS || end < nextDue + 500;
}

/** An ACK proves that there was a response, also where the capture has none. */
export function lacksResponses({ events }: Call): boolean {
  return events.some(({ method }) => method === 'ACK') && events.every(({ status }) => !status);
}

/** The first request of a call that nobody answered. */
export function judgeRequests({ call, hosts, now }: Context): Finding | undefined {
  if (lacksResponses(call)) return undefined;
  const responses = call.events.filter(({ status }) => status);
  for (const request of call.events) {
    if (request.status || request.method === 'ACK') continue;
    const toAnyHop = responses.filter((response) => sameTransaction(response, request));
    if (toAnyHop.some(({ branch }) => branch === request.branch)) continue;
    // After a fail-over, or for any other request, the call may still work.
    const isFatal = request.method === 'INVITE' && !responses.some(isFromCallee);
    const found = judgeUnanswered(request, isFatal ? 'fault' : 'warning', hosts, now);
    if (found) return found;
  }
  return undefined;
}

/** Not a proxy's own "trying", challenge or time-out. */
function isFromCallee(response: SipEvent): boolean {
  const { method, status = 0 } = response;
  return method === 'INVITE' && ![100, 408].includes(status) && !isChallenge(response);
}

/** For a request without a response. None while that may only be missing from the capture. */
export function judgeUnanswered(
  request: SipEvent,
  severity: Severity,
  hosts: Hosts,
  now: number,
): Finding | undefined {
  const sent = transmissionsOf(request);
  const known = hosts.icmpAbout(request);
  const errors = known && known.last.time >= request.time ? known : undefined;
  const waited = now - request.time;
  const isOverdue = waited >= MIN_WAIT_MS && request.repeats.length >= MIN_REPEATS;
  // Over TCP nothing is repeated, but a "100 Trying" is due at once.
  const isIgnored = request.isReliable && request.method === 'INVITE' && waited >= MIN_WAIT_MS;
  if (!errors && !isOverdue && !isIgnored) return undefined;
  const [method, to] = [quoted(request.method), formatEndpoint(request.destination)];
  const span = (sent.at(-1)?.time ?? 0) - request.time;
  const how = sent.length > 1 ? `${sent.length} times in ${seconds(span)}` : 'once';
  const proof = evidence(`${request.source.address} sends it ${how}.`, ...packetsOf(sent));
  if (errors) {
    const message = `The ${method} to ${to} is turned back: ${errors.reason}.`;
    return finding('icmp-error', severity, message, [proof, icmpEvidence(errors)]);
  }
  const message = `The ${method} to ${to} gets no response.`;
  return finding('request-unanswered', severity, message, [proof]);
}
