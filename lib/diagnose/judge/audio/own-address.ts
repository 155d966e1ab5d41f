import type { Cause, Finding, Severity } from '../../../findings/finding.js';
import { familyOf } from '../../../net/endpoint.js';
import { isPrivate, isPublic } from '../../address.js';
import {
  type Context,
  factsOf,
  finding,
  publicAddressOf,
  sdpEvidence,
  sightingEvidence,
} from '../context.js';
import type { Direction } from '../model/direction.js';
import { type Period, usesIce } from '../model/periods.js';

export type Outcome = 'silent' | 'heard' | 'unseen';

interface AddressFault {
  readonly cause: Cause;
  /** The rest of a sentence that begins with who did it. */
  readonly what: string;
  readonly rightAddress?: string;
}

/** What is wrong with the address that a receiver has given, as seen from its own side. */
export function judgeOwnAddress(
  direction: Direction,
  period: Period,
  outcome: Outcome,
  context: Context,
): Finding | undefined {
  const { sender, receiver, leg } = direction;
  if (leg.capturedAt === sender.party || usesIce(period)) return undefined;
  const sdp = period[receiver.party];
  const seen = publicAddressOf(receiver, context, sdp.time);
  const fault = isPrivate(sdp.description.address)
    ? privateAddressFault(direction, period, seen?.address)
    : publicAddressFault(direction, period, seen?.address, outcome);
  if (!fault) return undefined;
  const facts = factsOf(receiver, context, sdp.time);
  return finding(
    fault.cause,
    SEVERITIES[outcome],
    `The ${receiver.party} (${receiver.host}) ${fault.what}. ${CONSEQUENCES[outcome]}`,
    [sdpEvidence(receiver, sdp), seen && sightingEvidence(seen)],
    { ...facts, publicAddress: facts.publicAddress ?? fault.rightAddress },
  );
}

function privateAddressFault(
  { sender, receiver }: Direction,
  period: Period,
  publicAddress: string | undefined,
): AddressFault | undefined {
  const isPeerOutside =
    isPublic(period[sender.party].description.address) ||
    (isPublic(sender.host) && !!publicAddress);
  if (!isPeerOutside) return undefined;
  const { address } = period[receiver.party].description;
  if (!period.isFirst && address !== receiver.host) {
    const what = `told a peer outside to send straight to the private address ${address}`;
    return { cause: 'direct-media', what };
  }
  const what = `put the private address ${address} into its SDP, for a peer outside`;
  return { cause: 'private-address', what };
}

function publicAddressFault(
  { sender, receiver }: Direction,
  period: Period,
  publicAddress: string | undefined,
  outcome: Outcome,
): AddressFault | undefined {
  const { address } = period[receiver.party].description;
  const sources = receiver.flows.map(({ source }) => source.address);
  // A later SDP may hand the audio over to another host.
  if (outcome === 'unseen' && !period.isFirst) return undefined;
  if (!isPublic(address) || address === receiver.host || sources.includes(address))
    return undefined;
  const inside = [receiver.host, sender.host, period[sender.party].description.address];
  if (outcome === 'silent' && inside.every(isPrivate)) {
    const what = `gave the public address ${address} to a peer on a private network`;
    return { cause: 'local-net', what };
  }
  // Audio from another host or a relay has a public address of its own.
  if (sources.length > 0 && !sources.includes(receiver.host)) return undefined;
  const right = isPublic(receiver.host) && outcome === 'silent' ? receiver.host : publicAddress;
  if (!right || right === address || familyOf(right) !== familyOf(address)) return undefined;
  const what = `put ${address} into its SDP, but its public address is ${right}`;
  return { cause: 'wrong-public-address', what, rightAddress: right };
}

const SEVERITIES: Record<Outcome, Severity> = { silent: 'fault', unseen: 'warning', heard: 'note' };
const CONSEQUENCES: Record<Outcome, string> = {
  silent: 'So no audio comes in, and it hears nothing.',
  unseen: 'Audio comes in only if the peer ignores that address.',
  heard: 'Audio comes in all the same, but it will not from a peer that trusts the SDP.',
};
