import { printable } from '../../base/printable.js';
import { formatEndpoint } from '../../net/endpoint.js';
import { decode } from '../../wire/decode.js';
import { describeWithTurn, type MessageDescription } from '../../wire/describe.js';
import type { ObservedPacket } from '../types.js';

/** The fields of a packet's line in the log. The description is missing if it is malformed. */
export interface TraceEntry extends Partial<MessageDescription> {
  readonly direction: 'in' | 'out';
  readonly peer: string;
  readonly local: string | undefined;
  readonly bytes: number;
  readonly retry: number | undefined;
  readonly dropped: string | undefined;
}

export function traceEntry(observed: ObservedPacket): TraceEntry {
  const { direction, peer, local, packet, retry, dropped } = observed;
  // From the bytes, since a message that we send gets its signature only as it is encoded.
  const decoded = decode(packet);
  return {
    direction,
    peer: formatEndpoint(peer),
    local: local && formatEndpoint(local),
    bytes: packet.length,
    ...(decoded.ok && describeWithTurn(decoded.message)),
    retry,
    dropped: dropped && printable(dropped),
  };
}

/** The same for a person: a headline, then a line for each attribute. */
export function formatEntry(entry: TraceEntry): string {
  const { direction, peer, local, bytes, transactionId, attributes = {}, retry, dropped } = entry;
  const type = entry.type ?? 'Malformed packet';
  const headline = [
    direction === 'in' ? `<-- ${type} from ${peer}` : `--> ${type} to ${peer}`,
    local && `on ${local}`,
    transactionId && `id ${transactionId}`,
    `${bytes} bytes`,
    retry && `retry ${retry}`,
  ];
  const details = Object.entries(dropped ? { ...attributes, dropped } : attributes);
  return [
    headline.filter(Boolean).join(', '),
    ...details.map(([name, value]) => `      ${name}: ${value}`),
  ].join('\n');
}
