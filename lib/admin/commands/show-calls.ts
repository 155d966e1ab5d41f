import { callsByAttachment } from '../../media/call-registry.js';
import type { Media, MediaPath } from '../../media/media.js';
import { type Endpoint, formatEndpoint } from '../../net/endpoint.js';
import type { AdminOptions } from '../types.js';
import { attachmentsOf } from './host.js';
import { formatTable } from './table.js';

const HEADINGS = ['Local', 'Peer', 'Path', 'Direction', 'Sent', 'Received', 'Ignored'];

export function showCalls(host: AdminOptions): string {
  const calls = attachmentsOf(host).flatMap((stun) => callsByAttachment.get(stun) ?? []);
  return calls.length > 0 ? formatTable([HEADINGS, ...calls.map(rowOf)]) : 'No call has media.';
}

function rowOf({ path, advertised, peer, direction, packets }: Media): (string | number)[] {
  const ends = [path?.local ?? advertised?.rtp, peer].map(endpointCell);
  const way = path ? pathCell(path) : '-';
  return [...ends, way, direction, packets.sent, packets.received, packets.ignored];
}

function endpointCell(endpoint: Endpoint | undefined): string {
  return endpoint ? formatEndpoint(endpoint) : '-';
}

/** One word, such as `stun`, `ice/relay/tls` or `ice/stun/peer-relay`. */
function pathCell({ via, protocol, isRelayed, ice }: MediaPath): string {
  const relay = via === 'relay' ? protocol : isRelayed && 'peer-relay';
  return [ice && 'ice', via, relay].filter(Boolean).join('/');
}
