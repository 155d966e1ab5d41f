import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { lookupEndpoint } from '../../lib/index.js';
import { serveConnection } from '../../lib/server/connection.js';
import { RateLimiter } from '../../lib/server/rate-limiter.js';
import { emptyServerStats } from '../../lib/server/stats.js';
import { Responder } from '../../lib/stun/responder.js';
import { Framer } from '../../lib/wire/framing.js';
import { selfSigned } from '../support/certificate.js';
import { VirtualClock } from '../support/virtual-clock.js';
import {
  binding,
  classicBinding,
  eventually,
  FULL,
  idOf,
  serverForTest,
  tcpClient,
} from './clients.js';

const TCP = { protocol: 'tcp' } as const;

/** A connection whose chunks, and whose client's reading, are the test's to decide. */
function fakeConnection() {
  const [clock, stats] = [new VirtualClock(), emptyServerStats()];
  const limiter = new RateLimiter({ rateLimit: undefined, ddp: false, clock, stats });
  const local = { address: '127.0.0.1', port: 3478, family: 'IPv4' } as const;
  const site = { origin: () => local, other: undefined, isDatagram: false };
  const framer = new Framer();
  const client = { ids: [] as string[], isReading: true, resume: () => {} };
  const stream = new Duplex({
    highWaterMark: 16_384,
    read() {},
    write(chunk, _, done) {
      client.ids.push(...framer.push(chunk).packets.map(idOf));
      if (client.isReading) done();
      else client.resume = done;
    },
  });
  serveConnection(
    stream,
    { local, peer: local, site, idleTimeout: 1000 },
    {
      responder: new Responder({}, clock),
      limiter,
      stats,
      clock,
      logger: undefined,
      shared: false,
    },
  );
  return { stream, client, clock, stats };
}

test('messages may be split or joined at any byte', async () => {
  const requests = [binding({ software: 'split' }), classicBinding(), binding()];
  const bytes = Buffer.concat(requests);
  for (let size = 1; size <= bytes.length; size++) {
    const { stream, client } = fakeConnection();
    for (let at = 0; at < bytes.length; at += size) stream.push(bytes.subarray(at, at + size));
    stream.push(null);
    await once(stream, 'end');
    expect(client.ids).toEqual(requests.map(idOf));
  }
});

test('a client that does not read is not read either, and then loses no answer', async () => {
  const { stream, client, stats } = fakeConnection();
  const requests = Array.from({ length: 3000 }, () => binding());
  client.isReading = false;
  stream.push(Buffer.concat(requests));
  for (let turn = 0; turn < 200; turn++) await setImmediate();
  expect(stream.isPaused()).toBe(true);
  expect(stream.writableLength).toBeLessThan(19_000);
  expect(stats.responsesSent).toBeLessThan(500);

  client.isReading = true;
  client.resume();
  await eventually(() => client.ids.length).toBe(requests.length);
  expect(client.ids).toEqual(requests.map(idOf));
});

test('a long pipeline is answered a little at a time, so that others get their turn', async () => {
  const { stream, client } = fakeConnection();
  stream.push(Buffer.concat(Array.from({ length: 1000 }, () => binding())));
  await setImmediate();
  expect(client.ids.length).toBeGreaterThan(0);
  expect(client.ids.length).toBeLessThan(60);
  await eventually(() => client.ids.length).toBe(1000);
});

test('a whole message puts the idle timeout off, and a dribble does not', async () => {
  const { stream, clock, stats } = fakeConnection();
  for (const packet of [binding(), binding({}, { class: 'indication' })]) {
    await clock.advance(900);
    stream.push(packet);
    await setImmediate();
  }
  for (const byte of binding().subarray(0, 9)) {
    await clock.advance(100);
    stream.push(Buffer.of(byte));
  }
  expect(stream.destroyed).toBe(false);
  await clock.advance(100);
  expect(stream.destroyed).toBe(true);
  expect(stats.connectionsTimedOut).toBe(1);
});

test('full mode names the other address over TCP, but refuses what needs UDP', async () => {
  const { endpoints, primary } = await serverForTest({ ...FULL, ...TCP });
  const client = await tcpClient(primary);
  expect((await client.ask()).attributes).toMatchObject({
    xorMappedAddress: { address: '127.0.0.1', port: client.socket.localPort },
    responseOrigin: primary,
    otherAddress: endpoints[3],
  });
  const changeRequest = { address: false, port: true };
  for (const attributes of [{ changeRequest }, { responsePort: 9 }, { padding: 8 }]) {
    expect((await client.ask(binding(attributes))).attributes.errorCode?.code).toBe(420);
  }
});

test('a client that has sent its last byte still gets its answers', async () => {
  const client = await tcpClient((await serverForTest({ ...TCP, address: '::1' })).primary);
  const requests = Array.from({ length: 200 }, () => binding());
  client.socket.end(Buffer.concat(requests));
  for (const request of requests) expect((await client.next()).transactionId).toBe(idOf(request));
  await client.closed;
});

test.each([
  ['what is not STUN', Buffer.from('GET / HTTP/1.1\r\nHost: example.test\r\n\r\n')],
  ['the header of a message over the limit', binding({ padding: 4076 }).subarray(0, 20)],
])('%s ends the connection at once', async (_, bytes) => {
  const { primary, server } = await serverForTest(TCP);
  const client = await tcpClient(primary);
  expect((await client.ask(binding({ padding: 4072 }))).class).toBe('error');
  client.socket.write(bytes);
  await client.closed;
  expect(server.stats.dropped).toBe(1);
});

test('maxConnections covers all listeners, and a reset frees a slot', async () => {
  const { endpoints, server } = await serverForTest({ ...FULL, ...TCP, maxConnections: 2 });
  const [first, second] = [await tcpClient(endpoints[0]), await tcpClient(endpoints[1])];
  await Promise.all([first.ask(), second.ask()]);
  await (await tcpClient(endpoints[2])).closed;
  expect(server.stats).toMatchObject({ connectionsOpen: 2, connectionsRefused: 1 });

  first.socket.resetAndDestroy();
  await eventually(() => server.stats.connectionsOpen).toBe(1);
  expect((await (await tcpClient(endpoints[2])).ask()).class).toBe('success');
});

test('ddp counts messages over TCP, and a banned source gets no connection', async () => {
  const { primary, server } = await serverForTest({ ...TCP, ddp: true });
  const client = await tcpClient(primary, '127.0.0.3');
  client.socket.resume().write(Buffer.concat(Array.from({ length: 61 }, () => binding())));
  await client.closed;
  expect(server.stats).toMatchObject({ responsesSent: 60, rateLimited: 1 });
  await (await tcpClient(primary, '127.0.0.3')).closed;
  expect((await (await tcpClient(primary, '127.0.0.4')).ask()).class).toBe('success');
});

test('one server speaks UDP, TCP and TLS, and closing it ends their connections', async () => {
  const { cert, key } = selfSigned();
  const { server, clock, endpoints } = await serverForTest({ protocol: ['tcp', 'udp'], cert, key });
  expect(server.endpoints.map(({ protocol }) => protocol)).toEqual(['udp', 'tcp', 'tls']);
  for (const [i, { protocol }] of server.endpoints.entries()) {
    const { response } = await lookupEndpoint(endpoints[i], { protocol, ca: cert });
    expect(response.attributes.responseOrigin).toEqual(endpoints[i]);
  }
  await expect(lookupEndpoint(`stuns:127.0.0.1:${endpoints[2].port}`)).rejects.toThrow(
    /self.signed/,
  );

  await eventually(() => server.stats.connectionsOpen).toBe(0);
  const clients = [await tcpClient(endpoints[1]), await tcpClient(endpoints[2])];
  await eventually(() => server.stats.connectionsOpen).toBe(2);
  await server.close();
  expect([server.stats.connectionsOpen, clock.pendingTimers]).toEqual([0, 0]);
  await Promise.all(clients.map(({ closed }) => closed));
});

test('a TLS handshake that is wrong, abandoned or never starts frees its slot', async () => {
  const { server, clock, primary } = await serverForTest({ protocol: 'tls', ...selfSigned() });
  const [plain, quitter, silent] = await Promise.all([1, 2, 3].map(() => tcpClient(primary)));
  plain.socket.resume().write(binding());
  quitter.socket.resume().end();
  await eventually(() => server.stats).toMatchObject({
    connectionsAccepted: 3,
    connectionsOpen: 1,
  });
  await clock.advance(30_000);
  await silent.closed;
  expect(server.stats).toMatchObject({ connectionsTimedOut: 1, responsesSent: 0 });
});
