import type { Endpoint, Family } from '../../net/endpoint.js';
import { Attachment, type SharedSocket } from '../../stun/attachment.js';
import type { UdpPort } from '../../transport/network.js';
import type { Platform } from '../../transport/platform.js';

/** A UDP socket of the tracker's, which can be replaced under its attachment. */
export class OwnSocket implements SharedSocket {
  readonly family: Family;
  readonly attachment: Attachment;
  readonly #platform: Platform;
  #opening: Promise<void> | undefined;
  #port: UdpPort | undefined;

  constructor(platform: Platform, family: Family) {
    this.family = family;
    this.#platform = platform;
    this.attachment = new Attachment(this, { respond: false }, platform);
  }

  get local(): Endpoint | undefined {
    return this.#port?.local;
  }

  open(): Promise<void> {
    this.#opening ??= this.#platform.network
      .open({ family: this.family }, (packet, from) => this.attachment.handle(packet, from))
      .then(
        (port) => {
          this.#port = port;
        },
        (error: unknown) => {
          this.#opening = undefined;
          throw error;
        },
      );
    return this.#opening;
  }

  send(packet: Uint8Array, to: Endpoint, onError?: (error: Error) => void): void {
    this.#port?.send(packet, to, onError);
  }

  release(): void {}

  /** The next `open` binds a new port. */
  async close(): Promise<void> {
    const port = this.#port;
    this.#port = undefined;
    this.#opening = undefined;
    await port?.close();
  }
}
