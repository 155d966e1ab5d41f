import { ExpiringMap } from '../base/expiring-map.js';
import type { Fragment, IpPacket } from './ip.js';

const LIMITS = { capacity: 256, lifetime: 30_000 };
/** A datagram of 64 KiB takes 120 at the smallest MTU that is in use. */
const MAX_FRAGMENTS = 128;
const MAX_DATAGRAM_BYTES = 65_535;

interface Piece extends Fragment {
  readonly length: number;
  /** Shorter than `length` under a short snap length. */
  readonly captured: Buffer;
}

/** Joins IP fragments, in any order and with repeats. */
export class Fragments {
  #now = 0;
  readonly #datagrams = new ExpiringMap<Piece[]>({ now: () => this.#now }, LIMITS);

  /** The whole packet, once this fragment completes it. */
  add(packet: IpPacket, fragment: Fragment, time: number): IpPacket | undefined {
    this.#now = time;
    const key = `${packet.source} ${packet.destination} ${packet.protocol} ${fragment.id}`;
    const pieces = this.#datagrams.get(key) ?? [];
    const bytes = pieces.reduce((sum, piece) => sum + piece.length, packet.length);
    const isRepeat = pieces.some(({ offset }) => offset === fragment.offset);
    if (isRepeat || pieces.length >= MAX_FRAGMENTS || bytes > MAX_DATAGRAM_BYTES) return undefined;

    const captured = Buffer.from(packet.bytes.subarray(packet.start, packet.end));
    pieces.push({ ...fragment, length: packet.length, captured });
    pieces.sort((a, b) => a.offset - b.offset);
    const whole = join(pieces);
    if (!whole) {
      this.#datagrams.set(key, pieces);
      return undefined;
    }
    this.#datagrams.delete(key);
    return { ...packet, ...whole, start: 0, end: whole.bytes.length, fragment: undefined };
  }
}

function join(pieces: readonly Piece[]): { bytes: Buffer; length: number } | undefined {
  if (!pieces.at(-1)?.isLast) return undefined;
  let length = 0;
  for (const piece of pieces) {
    if (piece.offset !== length) return undefined;
    length += piece.length;
  }
  const firstCut = pieces.findIndex((piece) => piece.captured.length < piece.length);
  const usable = firstCut < 0 ? pieces : pieces.slice(0, firstCut + 1);
  return { bytes: Buffer.concat(usable.map((piece) => piece.captured)), length };
}
