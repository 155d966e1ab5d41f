import type { ConnectionOptions } from 'node:tls';
import type { StunmuxError } from '../base/errors.js';
import { ANY_ADDRESS, type Endpoint, formatEndpoint, sameEndpoint } from '../net/endpoint.js';
import type { Link } from '../stun/agent.js';
import type { AttachedSocket } from '../stun/attachment.js';
import { connectFramed } from '../stun/client/stream.js';
import type { SharedPath } from '../stun/shared-path.js';
import { Framer } from '../wire/framing.js';
import { MAX_MESSAGE_BYTES } from '../wire/header.js';
import type { RelayServer } from './ice-servers.js';

/** One address of a relay, and how to get there. */
export interface RelayTarget {
  readonly socket: AttachedSocket;
  readonly server: RelayServer;
  readonly to: Endpoint;
  readonly tls?: ConnectionOptions | undefined;
  /** Leaves the attached socket alone, since the relay has an allocation for it already. */
  readonly needsOwnSocket?: boolean | undefined;
}

/** What carries packets between us and a relay: the 5-tuple of RFC 8656. */
export interface RelayLink extends Link {
  readonly kind: 'attached' | 'own-socket' | 'stream';
  readonly queuedBytes: number;
  close(): void | Promise<void>;
}

export interface LinkListener {
  /** Says whether the packet was TURN's. */
  onPacket(packet: Buffer): boolean;
  onClose(error: StunmuxError): void;
}

/** A socket can have one allocation on each relay. These are the relays that each is linked to. */
const linked = new WeakMap<SharedPath, Set<string>>();

export async function openLink(
  target: RelayTarget,
  listener: LinkListener,
  signal: AbortSignal,
): Promise<RelayLink> {
  const { socket, server, to, needsOwnSocket } = target;
  if (server.protocol !== 'udp') return openStreamLink(target, listener, signal);
  const isTaken = needsOwnSocket || linked.get(socket.path)?.has(formatEndpoint(to));
  return isTaken || to.family !== socket.family
    ? openSocketLink(target, listener)
    : attachLink(target, listener);
}

function attachLink({ socket, to }: RelayTarget, listener: LinkListener): RelayLink {
  const { path } = socket;
  const relays = linked.get(path) ?? new Set();
  linked.set(path, relays.add(formatEndpoint(to)));
  const unclaim = path.claim((packet, from) => sameEndpoint(from, to) && listener.onPacket(packet));
  return {
    kind: 'attached',
    queuedBytes: 0,
    get local() {
      return socket.local;
    },
    send: path.send,
    close() {
      unclaim();
      relays.delete(formatEndpoint(to));
    },
  };
}

async function openSocketLink(target: RelayTarget, listener: LinkListener): Promise<RelayLink> {
  const { socket, to } = target;
  const binding = { family: to.family, address: boundAddress(target) };
  const port = await socket.platform.network.open(binding, (packet, from) => {
    if (sameEndpoint(from, to)) listener.onPacket(packet);
  });
  return {
    kind: 'own-socket',
    queuedBytes: 0,
    local: port.local,
    send: (packet, server, onError) => port.send(packet, server, onError),
    close: () => port.close(),
  };
}

async function openStreamLink(
  target: RelayTarget,
  listener: LinkListener,
  signal: AbortSignal,
): Promise<RelayLink> {
  const { socket, server, to } = target;
  const tls = server.protocol === 'tls' ? { ...target.tls, host: server.host } : undefined;
  const connection = await connectFramed(
    socket.platform.network,
    { to, tls, signal, localAddress: boundAddress(target) },
    new Framer(MAX_MESSAGE_BYTES, { channelData: true }),
    listener,
  );
  return {
    kind: 'stream',
    get queuedBytes() {
      return connection.queuedBytes;
    },
    local: connection.local,
    send: (packet) => connection.write(packet),
    close: () => connection.close(),
  };
}

/** A host that chose an interface for its media wants the relay reached through it too. */
function boundAddress({ socket: { local }, to }: RelayTarget): string | undefined {
  const isChosen = local?.family === to.family && local.address !== ANY_ADDRESS[to.family];
  return isChosen ? local.address : undefined;
}
