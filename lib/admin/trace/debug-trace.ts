import type { Clock } from '../../base/clock.js';
import type { Endpoint } from '../../net/endpoint.js';
import type { HostPort } from '../../net/host-port.js';
import type { ObservedPacket, PacketTap } from '../types.js';
import { formatEntry, traceEntry } from './entry.js';
import type { TraceOutput } from './output.js';

const MAX_PACKETS_PER_SECOND = 100;
/** A rate alone would only make a flood take longer to fill the disk. */
const MAX_TRACE_MIB = 32;

/** The switch behind `stun set debug`. */
export class DebugTrace {
  readonly #tap: PacketTap;
  readonly #output: TraceOutput;
  readonly #clock: Clock;
  #stopTap: (() => void) | undefined;
  #peer: HostPort | undefined;
  #bytes = 0;
  /** The second under way, which the first packet after a pause begins. */
  #second: { packets: number; cancel(): void } | undefined;

  constructor(tap: PacketTap, output: TraceOutput, clock: Clock) {
    this.#tap = tap;
    this.#output = output;
    this.#clock = clock;
  }

  /** Traces one peer, or all. */
  start(peer?: HostPort): void {
    this.#peer = peer;
    this.#bytes = 0;
    this.#stopTap ??= this.#tap((packet) => this.#observe(packet));
  }

  stop(): void {
    this.#stopTap?.();
    this.#stopTap = undefined;
    this.#endSecond();
  }

  #observe(packet: ObservedPacket): void {
    if (this.#peer && !matches(this.#peer, packet.peer)) return;
    this.#second ??= { packets: 0, cancel: this.#clock.after(1000, () => this.#endSecond()) };
    if (++this.#second.packets > MAX_PACKETS_PER_SECOND) return;

    const entry = traceEntry(packet);
    this.#output.packet(entry, formatEntry(entry));
    this.#bytes += Buffer.byteLength(JSON.stringify(entry));
    if (this.#bytes < MAX_TRACE_MIB * 2 ** 20) return;
    this.stop();
    this.#output.notice(
      {},
      `STUN Debugging Disabled after ${MAX_TRACE_MIB} MiB of trace; "stun set debug on" resumes it`,
    );
  }

  #endSecond(): void {
    if (!this.#second) return;
    const leftOut = this.#second.packets - MAX_PACKETS_PER_SECOND;
    this.#second.cancel();
    this.#second = undefined;
    if (leftOut <= 0) return;
    this.#output.notice(
      { leftOut },
      `STUN trace over ${MAX_PACKETS_PER_SECOND} packets a second: ${leftOut} left out`,
    );
  }
}

/** A link-local address matches with or without its zone. */
function matches({ host, port }: HostPort, peer: Endpoint): boolean {
  const isHost = peer.address === host || peer.address.startsWith(`${host}%`);
  return isHost && (port === undefined || port === peer.port);
}
