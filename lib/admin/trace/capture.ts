import { resolve } from 'node:path';
import { printable } from '../../base/printable.js';
import { SerialQueue } from '../../base/serial-queue.js';
import { ANY_ADDRESS } from '../../net/endpoint.js';
import { type Datagram, packetRecord } from '../../pcap/write.js';
import { isStun } from '../../wire/header.js';
import type { ObservedPacket, PacketTap } from '../types.js';
import { CaptureFile } from './capture-file.js';
import type { TraceOutput } from './output.js';
import { redact } from './redact.js';

interface Capture {
  readonly file: CaptureFile;
  stopTap(): void;
}

/** The switch behind `stun set pcap`. */
export class CaptureSwitch {
  readonly #tap: PacketTap;
  readonly #output: TraceOutput;
  #current: Capture | undefined;
  /** Switching waits for the disk, and two consoles may ask at once. */
  readonly #queue = new SerialQueue();

  constructor(tap: PacketTap, output: TraceOutput) {
    this.#tap = tap;
    this.#output = output;
  }

  /** Resolves to the reply. A capture under way goes on if the new file is refused. */
  start(path: string): Promise<string> {
    return this.#queue.run(async () => {
      const started = `STUN Capture Enabled: ${printable(resolve(path))}`;
      const previous = this.#current;
      // The same command again must not wipe what it has caught.
      if (await previous?.file.isStillAt(path)) return started;
      this.#current = await this.#begin(resolve(path));
      return previous ? `${await finish(previous)}\n${started}` : started;
    });
  }

  /** Resolves to the reply, once the file is complete. */
  stop(): Promise<string> {
    return this.#queue.run(() => this.#finishCurrent());
  }

  async #begin(path: string): Promise<Capture> {
    const file: CaptureFile = await CaptureFile.create(path, () => this.#abandon(file));
    try {
      const stopTap = this.#tap((observed) => {
        // A server's port reports whatever is sent to it, which may be someone's media.
        if (isStun(observed.packet)) file.append(packetRecord(datagramOf(observed), Date.now()));
      });
      return { file, stopTap };
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  #abandon(file: CaptureFile): void {
    void this.#queue.run(async () => {
      if (this.#current?.file !== file) return;
      this.#output.notice({ file: file.path }, await this.#finishCurrent());
    });
  }

  async #finishCurrent(): Promise<string> {
    const capture = this.#current;
    this.#current = undefined;
    return capture ? finish(capture) : 'STUN Capture Disabled';
  }
}

function datagramOf({ direction, peer, local, packet }: ObservedPacket): Datagram {
  const { family } = peer;
  // A dual-stack socket has an IPv6 address even when it talks to an IPv4 peer.
  const address = local?.family === family ? local.address : ANY_ADDRESS[family];
  const own = { address, port: local?.port ?? 0, family };
  const [from, to] = direction === 'in' ? [peer, own] : [own, peer];
  return { from, to, payload: redact(packet), length: packet.length };
}

async function finish({ file, stopTap }: Capture): Promise<string> {
  stopTap();
  await file.close();
  const { packets, path, leftOut, failure } = file;
  return [
    `STUN Capture Disabled: ${packets} ${packets === 1 ? 'packet' : 'packets'} in ${printable(path)}`,
    leftOut > 0 && `${leftOut} left out, as the disk was too slow`,
    failure && `ended early: ${failure}`,
  ]
    .filter(Boolean)
    .join('; ');
}
