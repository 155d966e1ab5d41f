import type { Clock } from '../../base/clock.js';
import { ExpiringMap } from '../../base/expiring-map.js';
import type { Packet, TcpHeader } from '../../pcap/packet-decoder.js';
import { TcpStream } from '../../pcap/tcp-stream.js';
import { SipFramer } from '../../sip/framer.js';
import { Framer } from '../../wire/framing.js';
import { hasCookie, isStunHeader, MAX_MESSAGE_BYTES } from '../../wire/header.js';
import { looksLikeSip, START_BYTES } from './sip-event.js';

/** One that is forgotten is picked up again at its next message. */
const LIMITS = { capacity: 1024, lifetime: 60_000 };

/** The messages that a chunk completes. None if the stream has lost its way. */
type Split = (chunk: Buffer) => readonly Buffer[] | undefined;

/** Finds SIP, STUN and TURN in TCP on any port, also in connections older than the capture. */
export class Connections {
  readonly #streams: ExpiringMap<TcpStream>;
  readonly #onMessage: (message: Packet) => void;

  constructor(clock: Pick<Clock, 'now'>, onMessage: (message: Packet) => void) {
    this.#streams = new ExpiringMap(clock, LIMITS);
    this.#onMessage = onMessage;
  }

  get size(): number {
    return this.#streams.size;
  }

  add(packet: Packet, { sequence, isSyn }: TcpHeader): void {
    if (packet.length === 0 && !isSyn) return;
    const key = `${packet.source} ${packet.sourcePort} ${packet.destination} ${packet.destinationPort}`;
    let stream = isSyn ? undefined : this.#streams.get(key);
    if (!stream && !isSyn && !startsMessage(packet.payload)) return;
    const first = isSyn ? sequence + 1 : sequence;
    stream ??= this.#open(key, first);
    this.#streams.set(key, stream);
    stream.add(packet, first);
  }

  skipGaps(now: number): void {
    for (const stream of this.#streams.values()) stream.skipGaps(now);
  }

  #open(key: string, firstSequence: number): TcpStream {
    let split: Split | undefined;
    let isKnown = false;
    return new TcpStream(firstSequence, (packet, isAfterGap) => {
      const { payload, length } = packet;
      if (isAfterGap) split = undefined;
      if (payload.length < length) {
        if (startsMessage(payload)) this.#onMessage(packet);
        return;
      }
      split ??= splitterFor(payload);
      isKnown ||= split !== undefined;
      if (!isKnown) this.#streams.delete(key);
      if (!this.#deliver(packet, split?.(payload))) split = undefined;
    });
  }

  #deliver(segment: Packet, messages: readonly Buffer[] | undefined): boolean {
    for (const payload of messages ?? []) {
      this.#onMessage({ ...segment, payload, length: payload.length });
    }
    return messages !== undefined;
  }
}

const startsStun = (payload: Buffer): boolean => isStunHeader(payload) && hasCookie(payload);
const startsMessage = (payload: Buffer): boolean => startsStun(payload) || looksLikeSip(payload);

function splitterFor(start: Buffer): Split | undefined {
  if (startsStun(start)) return stunSplitter();
  return start.length < START_BYTES || looksLikeSip(start) ? sipSplitter() : undefined;
}

function stunSplitter(): Split {
  const framer = new Framer(MAX_MESSAGE_BYTES, { channelData: true });
  return (chunk) => {
    // The framer holds on to its chunks.
    const { packets, fault } = framer.push(Buffer.from(chunk));
    return fault ? undefined : packets;
  };
}

function sipSplitter(): Split {
  const framer = new SipFramer();
  return (chunk) => {
    try {
      return framer.push(chunk).filter((frame) => typeof frame !== 'string');
    } catch {
      return undefined;
    }
  };
}
