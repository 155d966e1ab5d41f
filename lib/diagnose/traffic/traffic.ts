import type { Frame } from '../../pcap/frame.js';
import { type Packet, PacketDecoder } from '../../pcap/packet-decoder.js';
import { decode } from '../../wire/decode.js';
import { classOf, HEADER_LENGTH, hasCookie, uint16At } from '../../wire/header.js';
import { packetKind } from '../../wire/packet-kind.js';
import type { Call } from './call.js';
import { Calls } from './calls.js';
import { Connections } from './connections.js';
import type { Flow } from './flow.js';
import { Flows } from './flows.js';
import { Hosts } from './hosts.js';
import { Relays } from './relays.js';
import { Requests } from './requests.js';
import { looksLikeSip, type SipEvent, sipEventOf } from './sip-event.js';
import { StunLog } from './stun-log.js';

const SWEEP_INTERVAL_MS = 1000;
/** However a file's times jump, each packet pays for looking at this many entries at most. */
const SWEPT_PER_PACKET = 16;
const SIP_TLS_PORT = 5061;

export interface TrafficListener {
  /** A call that is over. */
  call(call: Call): void;
  /** A flow that is over, and that no call has claimed. */
  unclaimedFlow(flow: Flow): void;
  /** A request outside any call, with its first response. */
  response(request: SipEvent, response: SipEvent): void;
}

/** How often something was seen, and in which packet first. */
export class Tally {
  count = 0;
  firstPacket = 0;

  add({ number }: Packet): void {
    if (this.count++ === 0) this.firstPacket = number;
  }
}

/** Sorts a capture's packets into calls, in one pass and on the capture's own time. */
export class Traffic {
  packets = 0;
  now = 0;
  readonly cutSip = new Tally();
  readonly tls = new Tally();
  readonly hosts: Hosts;
  readonly stun: StunLog;
  readonly requests: Requests;
  readonly calls: Calls;
  readonly decoder: PacketDecoder;
  readonly #flows: Flows;
  readonly #relays: Relays;
  readonly #connections: Connections;
  #sweptAt = { time: 0, packets: 0 };

  constructor(listener: TrafficListener) {
    const clock = { now: () => this.now };
    this.hosts = new Hosts(clock);
    this.stun = new StunLog(clock, this.hosts);
    this.requests = new Requests(clock, listener.response);
    this.#flows = new Flows(listener.unclaimedFlow);
    this.calls = new Calls(clock, this.#flows, listener.call);
    this.#relays = new Relays(clock);
    this.#connections = new Connections(clock, (message) => this.#addMessage(message, true));
    this.decoder = new PacketDecoder({
      udp: (packet) => this.#addMessage(packet, false),
      tcp: (packet, header) => {
        const isTls = packet.destinationPort === SIP_TLS_PORT && packet.payload[1] === 3;
        if (isTls) this.tls.add(packet);
        this.#connections.add(packet, header);
      },
      icmpError: (quoted, reporter, reason) => this.hosts.addIcmp(quoted, reporter, reason),
    });
  }

  add(frame: Frame): void {
    this.packets = frame.number;
    if (Math.abs(frame.time - this.#sweptAt.time) >= SWEEP_INTERVAL_MS) this.#sweep(frame.time);
    this.now = frame.time;
    this.decoder.decode(frame);
  }

  /** For a live capture that has gone quiet, where no later packet shows that time has passed. */
  finishCompleteCalls(): void {
    this.calls.finishWhere((call) => call.isComplete);
  }

  end(): void {
    this.#connections.skipGaps(Number.POSITIVE_INFINITY);
    this.calls.finishWhere(() => true);
    this.#flows.expire(Number.POSITIVE_INFINITY);
  }

  #sweep(time: number): void {
    const entries = this.calls.size + this.#flows.unclaimedCount + this.#connections.size;
    if ((this.packets - this.#sweptAt.packets) * SWEPT_PER_PACKET < entries) return;
    this.#sweptAt = { time, packets: this.packets };
    this.now = time;
    this.#connections.skipGaps(time);
    this.calls.finishWhere((call) => call.isOverAt(time));
    this.#flows.expire(time);
  }

  #addMessage(packet: Packet, isReliable: boolean): void {
    const kind = packetKind(packet.payload);
    // A request such as INVITE begins with the same bits as ChannelData.
    if ((kind === 'other' || kind === 'channel-data') && looksLikeSip(packet.payload)) {
      this.#addSip(packet, isReliable);
      return;
    }
    const relayed =
      kind === 'channel-data'
        ? this.#relays.unwrapChannelData(packet)
        : this.#addMedia(packet, kind);
    if (relayed) this.#addMedia(relayed, packetKind(relayed.payload));
  }

  /** Returns the packet that a TURN message carries. */
  #addMedia(packet: Packet, kind: ReturnType<typeof packetKind>): Packet | undefined {
    if (kind === 'rtp') this.#flows.flowOf(packet).addRtp(packet);
    else if (kind === 'rtcp') this.#flows.flowOf(packet).addRtcp(packet);
    return kind === 'stun' ? this.#addStun(packet) : undefined;
  }

  #addStun(packet: Packet): Packet | undefined {
    const { payload } = packet;
    const result = decode(payload);
    if (result.ok) {
      this.stun.add(packet, result.message);
      return this.#relays.addStun(packet, result.message);
    }
    const kind = classOf(uint16At(payload, 0));
    if (kind === 'success' || kind === 'error') {
      const id = payload.toString('hex', hasCookie(payload) ? 8 : 4, HEADER_LENGTH);
      this.stun.addUnreadResponse(id, kind === 'success');
    }
    return undefined;
  }

  #addSip(packet: Packet, isReliable: boolean): void {
    if (packet.payload.length < packet.length) this.cutSip.add(packet);
    const event = sipEventOf(packet, isReliable);
    if (!event) return;
    this.hosts.addSip(event);
    if (!this.calls.add(event)) this.requests.add(event);
  }
}
