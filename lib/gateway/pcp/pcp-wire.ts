import ipaddr from 'ipaddr.js';
import { type Endpoint, endpointOf } from '../../net/endpoint.js';

const VERSION = 2;
const RESPONSE = 0x80;
const ANNOUNCE = 0;
const MAP = 1;
const IP_PROTOCOLS = { udp: 17, tcp: 6 } as const;
const UNSUPPORTED_VERSION = 1;

const HEADER_SIZE = 24;
const MAP_SIZE = 60;
const MAX_MESSAGE_BYTES = 1100;
export const NONCE_SIZE = 12;

/** Offsets in a message (RFC 6887 §7.1, §7.2 and §11.1). */
const AT = {
  result: 3,
  lifetime: 4,
  client: 8,
  epoch: 8,
  nonce: 24,
  protocol: 36,
  internalPort: 40,
  externalPort: 42,
  externalAddress: 44,
} as const;

export interface PcpMap {
  readonly nonce: Uint8Array;
  readonly protocol: 'udp' | 'tcp';
  readonly local: Endpoint;
  readonly suggested: Endpoint;
  /** Zero deletes. */
  readonly seconds: number;
}

export interface PcpAnswer {
  readonly result: number;
  readonly seconds: number;
  readonly epoch?: number;
  readonly external?: Endpoint;
}

function addressBytes(address: string): number[] {
  const ip = ipaddr.parse(address);
  return (ip instanceof ipaddr.IPv4 ? ip.toIPv4MappedAddress() : ip).toByteArray();
}

function header(size: number, opcode: number, client: string): Buffer {
  const packet = Buffer.alloc(size);
  packet.set([VERSION, opcode]);
  packet.set(addressBytes(client), AT.client);
  return packet;
}

export function announceRequest(client: string): Buffer {
  return header(HEADER_SIZE, ANNOUNCE, client);
}

export function mapRequest({ nonce, protocol, local, suggested, seconds }: PcpMap): Buffer {
  const packet = header(MAP_SIZE, MAP, local.address);
  packet.writeUInt32BE(seconds, AT.lifetime);
  packet.set(nonce, AT.nonce);
  packet.writeUInt8(IP_PROTOCOLS[protocol], AT.protocol);
  packet.writeUInt16BE(local.port, AT.internalPort);
  packet.writeUInt16BE(suggested.port, AT.externalPort);
  packet.set(addressBytes(suggested.address), AT.externalAddress);
  return packet;
}

/** The answer to `request` in `packet`, if it is one. */
export function readPcpAnswer(request: Buffer, packet: Buffer): PcpAnswer | undefined {
  if (packet.length < 4 || packet.length > MAX_MESSAGE_BYTES) return undefined;
  const result = packet.readUInt8(AT.result);
  // This is also how a NAT-PMP server turns PCP down (RFC 6887 §9).
  if (result === UNSUPPORTED_VERSION) return { result, seconds: 0 };

  const opcode = request.readUInt8(1);
  const isResponse = packet[0] === VERSION && packet[1] === (RESPONSE | opcode);
  if (!isResponse || packet.length < HEADER_SIZE) return undefined;
  const seconds = packet.readUInt32BE(AT.lifetime);
  const answer = { result, seconds, epoch: packet.readUInt32BE(AT.epoch) };
  if (opcode === ANNOUNCE) return answer;
  if (packet.length < MAP_SIZE) return result === 0 ? undefined : answer;

  const echoes = (start: number, end: number): boolean =>
    packet.compare(request, start, end, start, end) === 0;
  if (!echoes(AT.nonce, AT.protocol + 1) || !echoes(AT.internalPort, AT.externalPort)) {
    return undefined;
  }
  const ip = new ipaddr.IPv6([...packet.subarray(AT.externalAddress, MAP_SIZE)]);
  const address = (ip.isIPv4MappedAddress() ? ip.toIPv4Address() : ip).toString();
  const port = packet.readUInt16BE(AT.externalPort);
  return { ...answer, external: endpointOf({ address, port }) };
}
