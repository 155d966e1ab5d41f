import { isIPv6 } from 'node:net';
import { invalidArgument } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { withoutZone } from '../../net/endpoint.js';

// Written out, since a server converts an address for every packet and ipaddr.js is slow at it.

const DOT = 46;
const ZERO = 48;

function notAnAddress(address: string): never {
  throw invalidArgument(`"${printable(address)}" is not an IP address.`);
}

/** The 32 bits of a dotted address. */
export function parseIPv4(address: string): number {
  let bits = 0;
  let part = -1;
  let dots = 0;
  for (let i = 0; i < address.length; i++) {
    const code = address.charCodeAt(i);
    if (code === DOT && part >= 0) {
      bits = (bits << 8) | part;
      part = -1;
      dots++;
    } else {
      part = Math.max(part, 0) * 10 + code - ZERO;
      if (code < ZERO || code > ZERO + 9 || part > 255) notAnAddress(address);
    }
  }
  return dots === 3 && part >= 0 ? (bits << 8) | part : notAnAddress(address);
}

export function formatIPv4(bits: number): string {
  return `${bits >>> 24}.${(bits >>> 16) & 255}.${(bits >>> 8) & 255}.${bits & 255}`;
}

/** The eight 16-bit groups of an address. A zone means nothing to a peer, and is left out. */
export function parseIPv6(address: string): number[] {
  const bare = withoutZone(address);
  if (!isIPv6(bare)) notAnAddress(address);
  const [head = [], tail = []] = bare.split('::').map(parseGroups);
  return [...head, ...new Array<number>(8 - head.length - tail.length).fill(0), ...tail];
}

function parseGroups(groups: string): number[] {
  if (groups === '') return [];
  return groups.split(':').flatMap((group) => {
    if (!group.includes('.')) return Number.parseInt(group, 16);
    const bits = parseIPv4(group);
    return [bits >>> 16, bits & 0xffff];
  });
}

/** RFC 5952's spelling, which sockets use too; `::ffff:a.b.c.d` keeps its dots. */
export function formatIPv6(groups: readonly number[]): string {
  let longest = { start: 0, end: 0 };
  let start = 0;
  for (const [i, group] of groups.entries()) {
    if (group !== 0) start = i + 1;
    else if (i + 1 - start > longest.end - longest.start) longest = { start, end: i + 1 };
  }
  if (longest.start === 0 && longest.end === 5 && groups[5] === 0xffff) {
    return `::ffff:${formatIPv4(((groups[6] ?? 0) << 16) | (groups[7] ?? 0))}`;
  }
  const digits = groups.map((group) => group.toString(16));
  if (longest.end - longest.start < 2) return digits.join(':');
  return `${digits.slice(0, longest.start).join(':')}::${digits.slice(longest.end).join(':')}`;
}
