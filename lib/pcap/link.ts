import { uint16At } from '../wire/header.js';
import type { Frame } from './frame.js';

export const NO_IP = -1;
export const LINKTYPE_RAW = 101;
const LINUX_COOKED = 113;
const LINUX_COOKED_2 = 276;
const PACKET_OUTGOING = 4;

type FindIp = (bytes: Buffer, at: number, end: number) => number;

const VLAN_TYPES = new Set([0x8100, 0x88a8, 0x9100]);
const PPPOE_SESSION = 0x8864;
const MPLS = 0x8847;

/** Where the IP header is, given an EtherType and the position of what it announces. */
export function afterEtherType(type: number, bytes: Buffer, start: number, end: number): number {
  if (type === 0x0800 || type === 0x86dd) return start;
  let inner = type;
  let at = start;
  for (; VLAN_TYPES.has(inner) && at < end; at += 4) inner = uint16At(bytes, at + 2);
  if (inner === 0x0800 || inner === 0x86dd) return at;
  if (inner === PPPOE_SESSION) return ppp(bytes, at + 6, end);
  if (inner !== MPLS) return NO_IP;
  while (at < end && (uint16At(bytes, at + 1) & 1) === 0) at += 4;
  return at + 4;
}

export const ethernet: FindIp = (bytes, at, end) =>
  afterEtherType(uint16At(bytes, at + 12), bytes, at + 14, end);

const ppp: FindIp = (bytes, start) => {
  const at = uint16At(bytes, start) === 0xff03 ? start + 2 : start;
  const protocol = uint16At(bytes, at);
  return protocol === 0x21 || protocol === 0x57 ? at + 2 : NO_IP;
};

const raw: FindIp = (_, at) => at;
/** The address family's number differs between systems; the IP header tells it anyway. */
const loopback: FindIp = (_, at) => at + 4;

/** By their numbers at tcpdump.org/linktypes.html. */
const LINK_TYPES = new Map<number, FindIp>([
  [0, loopback],
  [1, ethernet],
  [9, ppp],
  [12, raw],
  [14, raw],
  [50, ppp],
  [LINKTYPE_RAW, raw],
  [108, loopback],
  [LINUX_COOKED, (bytes, at, end) => afterEtherType(uint16At(bytes, at + 14), bytes, at + 16, end)],
  [228, raw],
  [229, raw],
  [LINUX_COOKED_2, (bytes, at, end) => afterEtherType(uint16At(bytes, at), bytes, at + 20, end)],
]);

const OTHER_LINKS = new Map([
  [105, 'Wi-Fi'],
  [127, 'Wi-Fi in monitor mode'],
  [187, 'Bluetooth'],
  [189, 'USB'],
  [201, 'Bluetooth'],
  [220, 'USB'],
  [239, 'NFLOG'],
  [249, 'USB'],
  [252, 'exported PDUs'],
]);

export function describeLinkType(linkType: number): string {
  const name = OTHER_LINKS.get(linkType);
  return `link type ${linkType}${name ? ` (${name})` : ''}`;
}

/** Where a frame's IP header is, or `NO_IP`. None for a link type that is not known here. */
export function ipOffsetOf({ linkType, bytes, start, end }: Frame): number | undefined {
  return LINK_TYPES.get(linkType)?.(bytes, start, end);
}

/** Whether the capturing host sent the frame, where the capture says so. */
export function isOutgoing(frame: Frame): boolean | undefined {
  if (frame.linkType === LINUX_COOKED) return frame.bytes[frame.start + 1] === PACKET_OUTGOING;
  if (frame.linkType === LINUX_COOKED_2) return frame.bytes[frame.start + 10] === PACKET_OUTGOING;
  return frame.isOutgoing;
}
