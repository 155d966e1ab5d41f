import { createSocket } from 'node:dgram';
import { on, once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import {
  type Attributes,
  decode,
  type Endpoint,
  encode,
  endpointOf,
  newTransactionId,
  type ServerOptions,
  type StunMessage,
} from '../../lib/index.js';
import { type ServerHost, startServer } from '../../lib/server/server.js';
import { Framer } from '../../lib/wire/framing.js';
import { VirtualClock } from '../support/virtual-clock.js';

export const FULL = { mode: 'full', address: '127.0.0.1', altAddress: '127.0.0.2' } as const;

/** A server on free ports and virtual time, on a host that seems to have only loopback. */
export async function serverForTest(options: ServerOptions = {}, host: Partial<ServerHost> = {}) {
  const clock = new VirtualClock();
  const interfaces = () => new Map([['lo', ['127.0.0.1', '::1']]]);
  const server = await startServer(
    { address: '127.0.0.1', port: 0, altPort: 0, tlsPort: 0, ...options },
    { clock, interfaces, ...host },
  );
  onTestFinished(() => server.close());
  const endpoints = server.endpoints.map(endpointOf);
  return { server, clock, endpoints, primary: endpoints[0] };
}

export function binding(attributes: Attributes = {}, more: Partial<StunMessage> = {}) {
  const transactionId = newTransactionId();
  return encode({ class: 'request', method: 'binding', transactionId, attributes, ...more });
}

export function classicBinding(attributes: Attributes = {}) {
  return binding(attributes, { transactionId: `00000000${newTransactionId()}` });
}

export function read(packet: Buffer) {
  const result = decode(packet);
  if (!result.ok) throw new Error(result.reason);
  return result.message;
}

export const idOf = (packet: Buffer) => read(packet).transactionId;

export async function udpClient(address = '127.0.0.1') {
  const socket = createSocket(address.includes(':') ? 'udp6' : 'udp4');
  const inbox = on(socket, 'message');
  await once(socket.bind(0, address), 'listening');
  onTestFinished(() => void socket.close());

  const send = (packet: Uint8Array, to: Endpoint) =>
    new Promise((resolve) => socket.send(packet, to.port, to.address, resolve));
  const next = async () => {
    const [packet, from] = (await inbox.next()).value;
    return { ...read(packet), packet: packet as Buffer, from: endpointOf(from) };
  };
  /** Also shows that nothing sent before it was answered, since loopback keeps the order. */
  const ask = async (packet: Buffer, to: Endpoint) => {
    await send(packet, to);
    const answer = await next();
    expect(answer.transactionId).toBe(idOf(packet));
    return answer;
  };
  return { local: endpointOf(socket.address()), send, next, ask };
}

export async function tcpClient({ address, port }: Endpoint, localAddress?: string) {
  const socket = connect({ host: address, port, localAddress, noDelay: true });
  onTestFinished(() => void socket.destroy());
  const closed = new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));
  await once(socket, 'connect');
  const messages = messagesOn(socket);
  const next = async () => (await messages.next()).value as StunMessage;
  const ask = (packet = binding()) => {
    socket.write(packet);
    return next();
  };
  return { socket, closed, next, ask };
}

/** Reads only once the first message is asked for. */
async function* messagesOn(socket: Socket) {
  const framer = new Framer();
  for await (const [chunk] of on(socket, 'data')) yield* framer.push(chunk).packets.map(read);
}

export const eventually = <T>(look: () => T) =>
  expect.poll(look, { timeout: 30_000, interval: 10 });
