import { type RemoteInfo, Socket } from 'node:dgram';
import { invalidArgument } from '../base/errors.js';
import { warnOfUnknownOptions } from '../base/unknown-options.js';
import { type Endpoint, endpointOf, type Family } from '../net/endpoint.js';
import { isIPv6Socket, SocketSender } from '../transport/packet-path.js';
import { systemPlatform } from '../transport/platform.js';
import { Attachment, type AttachmentOptions, type SharedSocket } from './attachment.js';
import { RESPONDER_OPTIONS } from './responder.js';

export interface AttachOptions extends AttachmentOptions {
  /** False leaves receiving to the host, which then passes each packet to `handle`. */
  readonly listen?: boolean | undefined;
}

const ATTACH_OPTIONS = {
  ...RESPONDER_OPTIONS,
  respond: true,
  reciprocate: true,
  listen: true,
} satisfies Record<keyof AttachOptions, true>;

/** Puts STUN on a node:dgram or dgram-as-promised socket, which stays the host's. */
export function attach(
  host: Socket | { readonly socket: Socket },
  options: AttachOptions = {},
): Attachment {
  const socket = host instanceof Socket ? host : host?.socket;
  if (!(socket instanceof Socket)) {
    throw invalidArgument('attach needs a socket from node:dgram or dgram-as-promised.');
  }
  warnOfUnknownOptions(options, ATTACH_OPTIONS, options.logger);
  const borrowed = new BorrowedSocket(socket);
  const attachment = new Attachment(borrowed, options, systemPlatform);
  borrowed.feed(attachment, options.listen ?? true);
  return attachment;
}

class BorrowedSocket extends SocketSender implements SharedSocket {
  readonly family: Family;
  readonly #socket: Socket;
  release = (): void => {};

  constructor(socket: Socket) {
    super(socket);
    this.#socket = socket;
    this.family = isIPv6Socket(socket) ? 'IPv6' : 'IPv4';
  }

  get local(): Endpoint | undefined {
    try {
      return endpointOf(this.#socket.address());
    } catch {
      return undefined;
    }
  }

  feed(attachment: Attachment, listen: boolean): void {
    const onMessage = (packet: Buffer, rinfo: RemoteInfo): void => {
      if (!attachment.handle(packet, rinfo)) attachment.emit('message', packet, rinfo);
    };
    const onClose = (): void => attachment.detach();
    if (listen) this.#socket.on('message', onMessage);
    this.#socket.on('close', onClose);
    this.release = () => void this.#socket.off('message', onMessage).off('close', onClose);
  }
}
