import type { Cause, Evidence, Finding, Severity } from '../../findings/finding.js';
import { type FixFacts, fixFor, type Product } from '../../findings/fixes.js';
import { formatEndpoint } from '../../net/endpoint.js';
import { parseUri } from '../../sip/fields.js';
import { isPrivate, isPublic } from '../address.js';
import type { LiveSystem } from '../live.js';
import type { Call } from '../traffic/call.js';
import { type Hosts, type Sighting, sightingIn } from '../traffic/hosts.js';
import type { StunLog } from '../traffic/stun-log.js';
import { counted, evidence, quoted } from '../wording.js';
import type { Track } from './model/direction.js';
import type { Side } from './model/legs.js';
import type { SdpEvent } from './model/periods.js';

/** What is known, besides a call's own packets, when it is judged. */
export interface Context {
  readonly call: Call;
  readonly hosts: Hosts;
  readonly stun: StunLog;
  readonly live: LiveSystem | undefined;
  /** How far the capture has come. */
  readonly now: number;
}

/** `fix` is the words themselves, or the facts for the cause's usual fix. */
export function finding(
  cause: Cause,
  severity: Severity,
  message: string,
  proof: readonly (Evidence | false | undefined)[],
  fix: string | FixFacts = {},
): Finding {
  return {
    cause,
    severity,
    message,
    evidence: proof.filter((item) => !!item),
    fix: typeof fix === 'string' ? fix : fixFor(cause, fix),
  };
}

export const NOTHING_TO_FIX = 'Nothing needs to change for this call.';

const PRODUCTS: readonly [RegExp, Product][] = [
  [/asterisk|fpbx|freepbx|issabel|vitalpbx/i, 'Asterisk'],
  [/freeswitch/i, 'FreeSWITCH'],
  [/stunmux/i, 'stunmux'],
];

export function productOf({ sent }: Side): Product | undefined {
  const agent = sent.find(({ invite }) => invite?.agent)?.invite?.agent ?? '';
  return PRODUCTS.find(([pattern]) => pattern.test(agent))?.[1];
}

/** The live system, if that is what this side is. */
export function liveAt({ host }: Side, { live }: Context): LiveSystem | undefined {
  return !live?.localAddresses || live.localAddresses.includes(host) ? live : undefined;
}

/** What the fix needs to know of the side on which it is to be made. */
export function factsOf(side: Side, context: Context, time: number): FixFacts {
  const live = liveAt(side, context);
  return {
    product: productOf(side) ?? (live && 'Asterisk'),
    publicAddress: live?.publicAddress ?? publicAddressOf(side, context, time)?.address,
    localAddress: side.host,
    ports: live?.rtpPorts,
  };
}

export function sightingsOf({ received }: Side): Sighting[] {
  return received.flatMap((event) => sightingIn(event) ?? []);
}

/** The public address that a side behind a NAT had at that time, from the surest source. */
export function publicAddressOf(side: Side, context: Context, time: number): Sighting | undefined {
  if (!isPrivate(side.host)) return undefined;
  const own = sightingsOf(side);
  const address = liveAt(side, context)?.publicAddress;
  return (
    own.findLast((sighting) => sighting.time <= time) ??
    own[0] ??
    context.hosts.sightingOf(side.host) ??
    addressDialled(side) ??
    (address ? { address, how: 'live', packet: 0, time } : undefined)
  );
}

/** An INVITE that was sent straight to a public address, and arrived, shows whose that is. */
function addressDialled({ received: [event] }: Side): Sighting | undefined {
  if (!event?.invite || event.status || event.toTag || event.invite.hasPassedProxy)
    return undefined;
  const address = parseUri(event.subject)?.host ?? '';
  const sender = event.source.address;
  if (!isPublic(address) || !isPublic(sender) || address === sender) return undefined;
  return { address, how: 'Request-URI', packet: event.packet, time: event.time };
}

export function sightingEvidence({ address, how, packet }: Sighting): Evidence {
  if (how === 'live') return evidence(`A STUN server now sees this host at ${address}.`);
  const texts = {
    Via: `The peer sees this side at ${address} (received= in Via).`,
    STUN: `A STUN server sees this side at ${address}.`,
    'Request-URI': `The INVITE was sent to ${address}, and arrived.`,
  };
  return evidence(texts[how], packet);
}

export function sdpEvidence({ party }: Side, { description, packet }: SdpEvent): Evidence {
  const endpoint = quoted(formatEndpoint(description));
  return evidence(`The ${party}'s SDP asks for audio at ${endpoint}.`, packet);
}

export function trackEvidence({ party }: Side, { flow, stream }: Track): Evidence {
  const [from, to] = [flow.source, flow.destination].map(formatEndpoint);
  const packets = counted(stream.counter.received, 'packet');
  const text = `The ${party} sends ${packets} from ${from} to ${to}.`;
  return evidence(text, stream.first.packet, stream.last.packet);
}
