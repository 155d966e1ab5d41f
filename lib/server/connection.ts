import type { Duplex } from 'node:stream';
import type { Endpoint } from '../net/endpoint.js';
import { StunAgent } from '../stun/agent.js';
import type { Site } from '../stun/responder.js';
import { Framer } from '../wire/framing.js';
import type { Context } from './listener.js';

/** Holds the longest user name, realm, nonce and software that RFC 8489 allows, all at once. */
const MAX_REQUEST_BYTES = 4096;
/**
 * How much is answered in one turn of the event loop. Node would hand over megabytes, and one
 * client's pipeline would then hold up UDP and every other connection.
 */
const MAX_BYTES_PER_TURN = 512;

export interface Connection {
  readonly local: Endpoint;
  readonly peer: Endpoint;
  readonly site: Site;
  readonly idleTimeout: number;
}

/** Answers the requests on one TCP or TLS connection, until it ends or oversteps a limit. */
export function serveConnection(
  stream: Duplex,
  { local, peer, site, idleTimeout }: Connection,
  { responder, limiter, stats, clock, logger }: Context,
): void {
  const framer = new Framer(MAX_REQUEST_BYTES);
  const answers: Uint8Array[] = [];
  const link = { local, send: (packet: Uint8Array): void => void answers.push(packet) };
  const agent = new StunAgent(link, { responder, site, stats });

  const drop = (reason: string): void => {
    logger?.debug({ peer, reason }, 'connection dropped');
    stream.destroy();
  };

  // Only a whole message counts as life, or a byte now and then would hold a slot for ever.
  let lastMessage = clock.now();
  const watch = (): void => {
    const left = lastMessage + idleTimeout - clock.now();
    if (left > 0) {
      stopWatching = clock.after(left, watch);
      return;
    }
    stats.connectionsTimedOut++;
    drop('idle');
  };
  let stopWatching = clock.after(idleTimeout, watch);

  /** Returns why the connection must end, if it must. */
  const receive = (bytes: Buffer): string | undefined => {
    const { packets, fault } = framer.push(bytes);
    for (const packet of packets) {
      // Over TCP nobody asks twice, so silence would leave the client waiting.
      if (!limiter.admitsPacket(peer.address)) return 'too many messages';
      if (agent.receive(packet, peer)) lastMessage = clock.now();
    }
    if (fault) stats.dropped++;
    return fault;
  };

  const readOn = (): void => {
    if (!stream.writableNeedDrain) stream.resume();
  };
  stream.on('data', (chunk: Buffer) => {
    stream.pause();
    if (chunk.length > MAX_BYTES_PER_TURN) stream.unshift(chunk.subarray(MAX_BYTES_PER_TURN));
    if (stream.destroyed) return;
    const fault = receive(chunk.subarray(0, MAX_BYTES_PER_TURN));
    if (answers.length > 0) stream.write(Buffer.concat(answers.splice(0)));
    if (fault) drop(fault);
    else setImmediate(readOn);
  });
  stream.on('drain', readOn);
  stream.on('error', (error) => drop(error.message));
  stream.on('close', () => stopWatching());
}
