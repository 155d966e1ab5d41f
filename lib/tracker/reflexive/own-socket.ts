import { SerialQueue } from '../../base/serial-queue.js';
import type { Endpoint, Family } from '../../net/endpoint.js';
import { Attachment, type SharedSocket } from '../../stun/attachment.js';
import type { UdpPort } from '../../transport/network.js';
import type { Receiver } from '../../transport/packet-path.js';
import type { Platform } from '../../transport/platform.js';

/** A UDP socket of the tracker's, which can be replaced under its attachment. */
export class OwnSocket implements SharedSocket {
  readonly family: Family;
  readonly attachment: Attachment;
  readonly #platform: Platform;
  readonly #queue = new SerialQueue();
  #port: UdpPort | undefined;

  constructor(platform: Platform, family: Family) {
    this.family = family;
    this.#platform = platform;
    this.attachment = new Attachment(this, { respond: false }, platform);
  }

  get local(): Endpoint | undefined {
    return this.#port?.local;
  }

  /** One poll's requests call it together, and share one port. */
  open(): Promise<void> {
    const receive: Receiver = (packet, from) => this.attachment.handle(packet, from);
    return this.#queue.run(async () => {
      this.#port ??= await this.#platform.network.open({ family: this.family }, receive);
    });
  }

  send(packet: Uint8Array, to: Endpoint, onError?: (error: Error) => void): void {
    this.#port?.send(packet, to, onError);
  }

  release(): void {}

  /** The next `open` binds a new port. */
  async close(): Promise<void> {
    const port = this.#port;
    this.#port = undefined;
    await port?.close();
  }
}
