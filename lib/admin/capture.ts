import { resolve } from 'node:path';
import { printable } from '../base/printable.js';
import { ANY_ADDRESS } from '../net/endpoint.js';
import { type Datagram, packetRecord } from '../pcap/write.js';
import { isStun } from '../wire/header.js';
import { CaptureFile } from './capture-file.js';
import type { Outlet } from './outlet.js';
import { redact } from './redact.js';
import type { ObservedPacket, PacketTap } from './types.js';

interface Capture {
  readonly file: CaptureFile;
  stopTap(): void;
}

/** The switch behind `stun set pcap`. */
export class CaptureSwitch {
  readonly #tap: PacketTap;
  readonly #outlet: Outlet;
  #current: Capture | undefined;
  /** Switching waits for the disk, and two consoles may ask at once. */
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor(tap: PacketTap, outlet: Outlet) {
    this.#tap = tap;
    this.#outlet = outlet;
  }

  /** Resolves to the reply. A capture under way goes on if the new file is refused. */
  start(path: string): Promise<string> {
    return this.#inTurn(async () => {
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
    return this.#inTurn(() => this.#finishCurrent());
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
    void this.#inTurn(async () => {
      if (this.#current?.file !== file) return;
      this.#outlet.notice({ file: file.path }, await this.#finishCurrent());
    });
  }

  async #finishCurrent(): Promise<string> {
    const capture = this.#current;
    this.#current = undefined;
    return capture ? finish(capture) : 'STUN Capture Disabled';
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#lastTurn.then(work);
    this.#lastTurn = result.catch(() => {});
    return result;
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
  const { packets, path, leftOut, fault } = file;
  return [
    `STUN Capture Disabled: ${packets} ${packets === 1 ? 'packet' : 'packets'} in ${printable(path)}`,
    leftOut > 0 && `${leftOut} left out, as the disk was too slow`,
    fault && `ended early: ${fault}`,
  ]
    .filter(Boolean)
    .join('; ');
}
