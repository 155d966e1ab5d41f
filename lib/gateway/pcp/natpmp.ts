import { endpointOf } from '../../net/endpoint.js';
import {
  addressFacing,
  type Driver,
  type DriverMapping,
  type GatewayLink,
  type MappingRequest,
  requireExternalAddress,
  requireUsable,
  toSeconds,
} from '../driver.js';
import { ANNOUNCEMENTS, ControlPort } from './control-port.js';

const VERSION = 0;
const RESPONSE = 0x80;
const OPCODES = { address: 0, udp: 1, tcp: 2 } as const;
const ADDRESS_REQUEST = Buffer.of(VERSION, OPCODES.address);

const UNSUPPORTED_VERSION = 1;
const NETWORK_FAILURE = 3;
/** RFC 6886 §3.5. */
const REASONS: Record<number, string> = {
  1: 'it does not speak NAT-PMP',
  2: 'its settings forbid it. Allow port mapping there, for this host and port',
  4: 'it has no port to give for this host and port. Check its settings and its list of mappings',
  5: 'it does not know the request',
};

export interface NatPmpAnswer {
  readonly result: number;
  readonly epoch?: number;
  readonly address?: string;
  readonly externalPort?: number;
  readonly seconds?: number;
}

/** The answer to `request` in `packet`, if it is one. */
export function readNatPmpAnswer(request: Buffer, packet: Buffer): NatPmpAnswer | undefined {
  if (packet.length < 4) return undefined;
  // A server that speaks only PCP says so in its own format, with the result in the same place.
  if (packet[0] !== VERSION) {
    return packet[3] === UNSUPPORTED_VERSION ? { result: UNSUPPORTED_VERSION } : undefined;
  }
  const opcode = request.readUInt8(1);
  if (packet[1] !== (RESPONSE | opcode)) return undefined;
  const result = packet.readUInt16BE(2);
  if (result !== 0) return { result };
  if (packet.length < (opcode === OPCODES.address ? 12 : 16)) return undefined;

  const epoch = packet.readUInt32BE(4);
  if (opcode === OPCODES.address) {
    return { result, epoch, address: packet.subarray(8, 12).join('.') };
  }
  if (packet.readUInt16BE(8) !== request.readUInt16BE(4)) return undefined;
  return { result, epoch, externalPort: packet.readUInt16BE(10), seconds: packet.readUInt32BE(12) };
}

function mapRequest(
  { protocol, port }: MappingRequest,
  externalPort: number,
  seconds: number,
): Buffer {
  const packet = Buffer.alloc(12);
  packet.writeUInt8(OPCODES[protocol], 1);
  packet.writeUInt16BE(port, 4);
  packet.writeUInt16BE(externalPort, 6);
  packet.writeUInt32BE(seconds, 8);
  return packet;
}

/** NAT-PMP, RFC 6886. */
export class NatPmpDriver implements Driver {
  readonly via = 'natpmp';
  readonly announcements = ANNOUNCEMENTS;
  readonly #link: GatewayLink;
  readonly #port: ControlPort<NatPmpAnswer>;

  constructor(link: GatewayLink) {
    this.#link = link;
    this.#port = new ControlPort(link, {
      via: this.via,
      networkFailure: NETWORK_FAILURE,
      reasons: REASONS,
      read: readNatPmpAnswer,
    });
  }

  async probe(signal: AbortSignal): Promise<void> {
    await this.#port.probe(await addressFacing(this.#link), ADDRESS_REQUEST, signal);
  }

  async externalAddress(signal: AbortSignal): Promise<string> {
    const answer = await this.#port.ask(await addressFacing(this.#link), ADDRESS_REQUEST, signal);
    return requireExternalAddress(this.#link, answer.address ?? '');
  }

  mapping(wanted: MappingRequest): DriverMapping {
    let externalPort = wanted.externalPort;
    let from: string | undefined;
    return {
      request: async (signal) => {
        const address = await this.externalAddress(signal);
        from = wanted.localAddress ?? (await addressFacing(this.#link));
        const request = mapRequest(wanted, externalPort, toSeconds(wanted.lifetime));
        const answer = await this.#port.ask(from, request, signal);
        const grant = requireUsable(this.#link, this.via, {
          local: endpointOf({ address: from, port: wanted.port }),
          external: endpointOf({ address, port: answer.externalPort ?? 0 }),
          lifetime: (answer.seconds ?? 0) * 1000,
        });
        externalPort = grant.external.port;
        return grant;
      },
      release: async (signal) => {
        if (from) await this.#port.ask(from, mapRequest(wanted, 0, 0), signal);
      },
    };
  }
}
