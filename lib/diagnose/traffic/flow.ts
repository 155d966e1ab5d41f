import type { Packet } from '../../pcap/packet-decoder.js';
import { uint32At } from '../../wire/header.js';
import type { Socket } from '../address.js';
import { RtpStream } from './rtp-stream.js';
import type { Moment } from './sip-event.js';

const MAX_STREAMS = 16;
const SENDER_REPORT = 200;
const RECEIVER_REPORT = 201;

/** The RTP and RTCP from one endpoint to another. */
export class Flow {
  readonly source: Socket;
  readonly destination: Socket;
  /** The one that had the latest packet comes last. */
  readonly streams: RtpStream[] = [];
  /** A field that starts as a number is changed in place, and any other allocates for each packet. */
  lastTime = 0;
  /** The latest RTCP report, and whether it tells of any stream that its sender receives. */
  lastReport: (Moment & { readonly hearsPeer: boolean }) | undefined;
  // Copies of what each packet needs: with many calls, every further object is a cache miss.
  readonly #from: string;
  readonly #to: string;
  readonly #ports: number;
  #latest: RtpStream | undefined;
  #latestSsrc = 0;

  constructor(packet: Packet) {
    this.#from = packet.source;
    this.#to = packet.destination;
    this.#ports = portsOf(packet);
    this.source = { address: packet.source, port: packet.sourcePort };
    this.destination = { address: packet.destination, port: packet.destinationPort };
    this.lastTime = packet.time;
  }

  carries(packet: Packet): boolean {
    return (
      this.#ports === portsOf(packet) &&
      this.#from === packet.source &&
      this.#to === packet.destination
    );
  }

  addRtp(packet: Packet): void {
    const ssrc = uint32At(packet.payload, 8);
    if (!this.#latest || this.#latestSsrc !== (ssrc | 0)) {
      this.#latest = this.#switchTo(ssrc, packet);
      this.#latestSsrc = ssrc | 0;
    }
    this.#latest.add(packet);
    this.lastTime = packet.time;
  }

  /** SRTCP leaves these first bytes in the clear too. */
  addRtcp({ number: packet, time, payload: [first = 0, type] }: Packet): void {
    this.lastTime = time;
    if (type === SENDER_REPORT || type === RECEIVER_REPORT) {
      this.lastReport = { packet, time, hearsPeer: (first & 0x1f) > 0 };
    }
  }

  #switchTo(ssrc: number, packet: Packet): RtpStream {
    const { streams } = this;
    const index = streams.findIndex((stream) => stream.ssrc === ssrc);
    const [known] = index < 0 ? [] : streams.splice(index, 1);
    if (streams.length >= MAX_STREAMS) {
      streams.sort((a, b) => b.counter.received - a.counter.received).pop();
    }
    const stream = known ?? new RtpStream(ssrc, packet);
    streams.push(stream);
    return stream;
  }
}

const portsOf = (packet: Packet): number => (packet.sourcePort << 16) | packet.destinationPort;
