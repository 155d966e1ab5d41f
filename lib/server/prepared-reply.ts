import { Buffer } from 'node:buffer';
import { ANY_ADDRESS, type Endpoint, type Family } from '../net/endpoint.js';
import { bindingMessage } from '../stun/binding.js';
import type { Responder, Site } from '../stun/responder.js';
import type { StunStats } from '../stun/stats.js';
import { isTracing } from '../stun/trace.js';
import { encode } from '../wire/encode.js';
import { copyOf, HEADER_LENGTH, MAGIC_COOKIE } from '../wire/header.js';
import { address as addressCodec } from '../wire/values/address.js';

/** The type of a Binding request, and a length of zero. */
const PLAIN_BINDING = 0x0001_0000;
/** The cookie, which the transaction ID follows. Together they mask XOR-MAPPED-ADDRESS. */
const MASK = 4;
/** From the start of an address attribute. */
const PORT = 6;
const ADDRESS = 8;

/** Where `answer` works, since a packet from node:dgram has no room for its reply. */
const scratch = Buffer.alloc(1024);
const scratchView = new DataView(scratch.buffer, scratch.byteOffset, scratch.length);
const SCRATCH_PEER = scratch.length - 20;

/**
 * Answers the common request, a Binding without attributes, with no decoding or encoding. The
 * responder makes one reply at the start, and each answer is that with the client's endpoint in its
 * first two attributes, XOR-MAPPED-ADDRESS and MAPPED-ADDRESS.
 */
export class PreparedReply {
  readonly #words: Int32Array;
  readonly #addressBytes: number;
  readonly #stats: StunStats;

  /** Only for a responder without credentials, which answers all clients alike. */
  constructor(responder: Responder, site: Site, family: Family, stats: StunStats) {
    const request = bindingMessage('request', {});
    const client = { address: ANY_ADDRESS[family], port: 1, family };
    const { packet } = responder.answer(request, encode(request), client, site);
    this.#words = Int32Array.from({ length: packet.length / 4 }, (_, i) =>
      packet.readInt32BE(4 * i),
    );
    this.#addressBytes = family === 'IPv4' ? 4 : 16;
    this.#stats = stats;
  }

  /**
   * Writes the reply over the request at `start`, for the client whose address is at `addressAt`.
   * Returns its length, or 0 for a packet that must take the general path.
   */
  overwrite(
    view: DataView,
    start: number,
    length: number,
    addressAt: number,
    port: number,
  ): number {
    if (length !== HEADER_LENGTH || view.getInt32(start) !== PLAIN_BINDING) return 0;
    if (view.getInt32(start + MASK) !== MAGIC_COOKIE || port === 0 || isTracing()) return 0;
    const words = this.#words;
    view.setInt32(start, words[0] ?? 0);
    for (let i = HEADER_LENGTH / 4; i < words.length; i++)
      view.setInt32(start + 4 * i, words[i] ?? 0);

    const xorMapped = start + HEADER_LENGTH;
    const mapped = xorMapped + ADDRESS + this.#addressBytes;
    view.setUint16(xorMapped + PORT, port ^ (MAGIC_COOKIE >>> 16));
    view.setUint16(mapped + PORT, port);
    for (let i = 0; i < this.#addressBytes; i += 4) {
      const bits = view.getInt32(addressAt + i);
      view.setInt32(xorMapped + ADDRESS + i, bits ^ view.getInt32(start + MASK + i));
      view.setInt32(mapped + ADDRESS + i, bits);
    }
    this.#stats.requestsReceived++;
    this.#stats.responsesSent++;
    return 4 * words.length;
  }

  /** The same for a packet of its own. */
  answer(packet: Uint8Array, from: Endpoint): Buffer | undefined {
    if (packet.length !== HEADER_LENGTH) return undefined;
    scratch.set(packet);
    addressCodec.write(from, scratch, SCRATCH_PEER);
    const length = this.overwrite(scratchView, 0, HEADER_LENGTH, SCRATCH_PEER + 4, from.port);
    return length > 0 ? copyOf(scratch, 0, length) : undefined;
  }
}
