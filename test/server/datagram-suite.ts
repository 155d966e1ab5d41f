import { describe, expect, test } from 'vitest';
import {
  type Attributes,
  encode,
  endpointOf,
  lookupEndpoint,
  type ServerOptions,
  tapPackets,
} from '../../lib/index.js';
import type { ServerHost } from '../../lib/server/server.js';
import { seededRandom } from '../support/random.js';
import {
  binding,
  classicBinding,
  eventually,
  FULL,
  idOf,
  read,
  serverForTest,
  udpClient,
} from './clients.js';

const ONLY_ANN = (name: string) => (name === 'ann' ? 'secret' : undefined);

/** All that a server does over UDP. Every engine must pass it. */
export function testDatagrams(engine: ServerOptions['engine']) {
  const start = (options: ServerOptions = {}, host?: Partial<ServerHost>) =>
    serverForTest({ ...options, engine }, host);

  describe('basic mode', () => {
    test.each(['127.0.0.1', '::1'])(
      'tells a client on %s its endpoint, and no more',
      async (ip) => {
        const { primary, server } = await start({ address: ip });
        const client = await udpClient(ip);
        const answer = await client.ask(binding(), primary);
        expect(answer).toMatchObject({ class: 'success', from: primary });
        expect(answer.attributes).toEqual({
          xorMappedAddress: client.local,
          mappedAddress: client.local,
          responseOrigin: primary,
        });
        expect(server.stats).toMatchObject({
          requestsReceived: 1,
          responsesSent: 1,
          errorsSent: 0,
        });
      },
    );

    test('serves both families on one port', async () => {
      const { endpoints } = await start({ address: 'lo', family: ['IPv6', 'IPv4'] });
      expect(endpoints.map(({ address }) => address)).toEqual(['127.0.0.1', '::1']);
      expect(endpoints[0].port).toBe(endpoints[1].port);
      for (const endpoint of endpoints) {
        expect((await lookupEndpoint(endpoint)).mapped.address).toBe(endpoint.address);
      }
    });

    test.each<[string, Attributes, number]>([
      ['CHANGE-REQUEST', { changeRequest: { address: true, port: false } }, 0x0003],
      ['RESPONSE-ADDRESS', { responseAddress: endpointOf({ address: '127.0.0.9', port: 9 }) }, 2],
    ])('refuses %s, to the one who sent it', async (_, attributes, type) => {
      const { primary, server } = await start();
      const answer = await (await udpClient()).ask(binding(attributes), primary);
      expect(answer.attributes).toMatchObject({
        errorCode: { code: 420 },
        unknownAttributes: [type],
      });
      expect(server.stats).toMatchObject({ responsesSent: 1, errorsSent: 1 });
    });

    test('answers nothing but requests, and outlives noise of any size', async () => {
      const { primary, server } = await start();
      const client = await udpClient();
      const random = seededRandom(6);
      const noise = (length: number) => Buffer.from(Array.from({ length }, () => random() * 256));
      const unanswerable = [
        ...[0, 1, 19, 20, 21, 1500, 65_507].map(noise),
        binding().subarray(0, 19),
        Buffer.concat([binding(), noise(4)]),
        binding({}, { class: 'success' }),
        binding({}, { class: 'error' }),
      ];
      for (const packet of [...unanswerable, binding({}, { class: 'indication' })]) {
        await client.send(packet, primary);
        await client.ask(binding(), primary);
      }
      expect(server.stats.dropped).toBe(unanswerable.length);
    });

    test('gives each request of a burst its own answer', async () => {
      const { endpoints } = await start({ address: ['127.0.0.1', '127.0.0.2'] });
      const clients = await Promise.all(['127.0.0.3', '127.0.0.4', '127.0.0.5'].map(udpClient));
      await Promise.all(
        clients.map(async (client, i) => {
          const requests = Array.from({ length: 70 }, (_, n) => binding({ padding: 4 * n + 4 }));
          for (const request of requests) void client.send(request, endpoints[i % 2]);
          for (const request of requests) {
            expect(await client.next()).toMatchObject({
              transactionId: idOf(request),
              from: endpoints[i % 2],
              attributes: { ...read(request).attributes, xorMappedAddress: client.local },
            });
          }
        }),
      );
    });
  });

  describe('RFC 5780', () => {
    const changes = [false, true].flatMap((address) =>
      [false, true].map((port) => ({ address, port })),
    );

    test('each of the four endpoints answers from where CHANGE-REQUEST asks', async () => {
      const { endpoints } = await start(FULL);
      const client = await udpClient();
      expect(endpoints).toHaveLength(4);
      for (const asked of endpoints) {
        const changed = (change: (typeof changes)[number]) =>
          endpoints.find(
            ({ address, port }) =>
              (address !== asked.address) === change.address &&
              (port !== asked.port) === change.port,
          );
        const other = changed({ address: true, port: true });
        for (const changeRequest of changes) {
          const from = changed(changeRequest);
          expect(await client.ask(binding({ changeRequest }), asked)).toMatchObject({
            from,
            attributes: { responseOrigin: from, otherAddress: other },
          });
          expect(await client.ask(classicBinding({ changeRequest }), asked)).toMatchObject({
            from,
            attributes: { mappedAddress: client.local, sourceAddress: from, changedAddress: other },
          });
        }
      }
    });

    test('a plain request learns the other address, except where the second probe falls', async () => {
      const { endpoints } = await start(FULL);
      const client = await udpClient();
      const others = [];
      for (const asked of endpoints)
        others.push((await client.ask(binding(), asked)).attributes.otherAddress);
      expect(others).toEqual([endpoints[3], endpoints[2], undefined, endpoints[0]]);
    });

    test('a burst may mix all the changes', async () => {
      const { endpoints, primary } = await start(FULL);
      const client = await udpClient();
      const requests = Array.from({ length: 40 }, (_, n) =>
        binding({ changeRequest: changes[n % 4] }),
      );
      for (const request of requests) void client.send(request, primary);
      for (const [n, request] of requests.entries()) {
        const from = endpoints[n % 4];
        expect(await client.next()).toMatchObject({ transactionId: idOf(request), from });
      }
    });

    test('the advertised addresses replace the private ones', async () => {
      const { endpoints, primary } = await start({
        ...FULL,
        advertisedAddress: '203.0.113.1',
        altAdvertisedAddress: '203.0.113.2',
      });
      const client = await udpClient();
      const own = { ...primary, address: '203.0.113.1' };
      const other = { ...endpoints[3], address: '203.0.113.2' };
      const modern = await client.ask(binding(), primary);
      expect(modern.attributes).toMatchObject({ responseOrigin: own, otherAddress: other });
      const classic = await client.ask(classicBinding({ changeRequest: changes[3] }), primary);
      expect(classic.attributes).toMatchObject({ sourceAddress: other, changedAddress: other });
    });

    test.each(['127.0.0.1', '::1'])('RESPONSE-PORT moves the answer on %s', async (ip) => {
      const { primary } = await start({ address: ip });
      const [asker, listener] = [await udpClient(ip), await udpClient(ip)];
      await asker.send(binding({ responsePort: listener.local.port }), primary);
      expect((await listener.next()).attributes.xorMappedAddress).toEqual(asker.local);

      for (const wrong of [
        { responsePort: 0 },
        { responsePort: listener.local.port, padding: 8 },
      ]) {
        expect((await asker.ask(binding(wrong), primary)).attributes.errorCode?.code).toBe(400);
      }
    });

    test.each([
      [4, 4],
      [1500, 1500],
      [65_480, 64_000],
    ])('PADDING of %i bytes comes back as %i', async (padding, expected) => {
      const { primary } = await start();
      const answer = await (await udpClient()).ask(binding({ padding }), primary);
      expect(answer.attributes.padding).toBe(expected);
    });
  });

  describe('credentials', () => {
    test.each([undefined, 'example.org'])('with realm %s, only a user is served', async (realm) => {
      const { primary } = await start({ getPassword: ONLY_ANN, realm });
      const as = (username: string, password: string) =>
        lookupEndpoint(primary, { credentials: { username, password } });
      expect((await as('ann', 'secret')).mapped.address).toBe('127.0.0.1');
      await expect(as('ann', 'guess')).rejects.toMatchObject({ code: 'AUTH_FAILED' });
      await expect(as('bob', 'secret')).rejects.toMatchObject({ code: 'AUTH_FAILED' });
      const unsigned = await (await udpClient()).ask(binding(), primary);
      expect(unsigned.attributes.errorCode?.code).toBe(realm ? 401 : 400);
    });

    test('a nonce holds at another server only if that has the same secret', async () => {
      const realm = 'example.org';
      const withSecret = async (nonceSecret: string) =>
        (await start({ getPassword: ONLY_ANN, realm, nonceSecret })).primary;
      const client = await udpClient();
      const { nonce } = (await client.ask(binding(), await withSecret('one'))).attributes;
      const signed = encode(read(binding({ username: 'ann', realm, nonce })), {
        credentials: { username: 'ann', password: 'secret', realm },
      });
      expect((await client.ask(signed, await withSecret('one'))).class).toBe('success');
      const elsewhere = await client.ask(signed, await withSecret('two'));
      expect(elsewhere.attributes.errorCode?.code).toBe(438);
    });
  });

  describe('limits', () => {
    test('rateLimit holds one source to its rate, whatever ports it uses', async () => {
      const { primary, server, clock } = await start({ rateLimit: 3 });
      const [client, sibling, stranger] = await Promise.all(
        ['127.0.0.3', '127.0.0.3', '127.0.0.4'].map(udpClient),
      );
      for (let i = 0; i < 3; i++) await client.ask(binding(), primary);
      await sibling.send(binding(), primary);
      await stranger.ask(binding(), primary);
      expect(server.stats).toMatchObject({ responsesSent: 4, rateLimited: 1 });
      await clock.advance(1000);
      await sibling.ask(binding(), primary);
    });

    test('ddp spares one packet a second, and bans more for an hour', async () => {
      const { primary, server, clock } = await start({ ddp: true });
      const [client, stranger] = [await udpClient('127.0.0.3'), await udpClient('127.0.0.4')];
      for (let i = 0; i < 120; i++) {
        await client.ask(binding(), primary);
        await clock.advance(1000);
      }
      for (let i = 0; i < 60; i++) await client.ask(binding(), primary);
      for (const wait of [3_599_000, 1000]) {
        await client.send(binding(), primary);
        await stranger.ask(binding(), primary);
        await clock.advance(wait);
      }
      await client.ask(binding(), primary);
      expect(server.stats.rateLimited).toBe(2);
    });
  });

  describe('sockets', () => {
    test('on all interfaces, it follows the addresses and answers from the one asked', async () => {
      const interfaces = new Map([['lo', ['127.0.0.1', '127.0.0.2']]]);
      const { server, clock } = await start({ address: [] }, { interfaces: () => interfaces });
      const addresses = () => server.endpoints.map(({ address }) => address);
      expect(addresses()).toEqual(['127.0.0.1', '127.0.0.2']);

      interfaces.set('lo', ['127.0.0.1']).set('eth0', ['127.0.0.3']);
      await clock.advance(1000);
      await eventually(addresses).toEqual(['127.0.0.1', '127.0.0.3']);
      const client = await udpClient();
      for (const from of server.endpoints.map(endpointOf)) {
        const answer = await client.ask(binding(), from);
        expect(answer).toMatchObject({ from, attributes: { responseOrigin: from } });
      }
      await server.close();
      expect(clock.pendingTimers).toBe(0);
    });

    test('a taken port fails the start, and leaves no other port open', async () => {
      const first = await start({ address: '127.0.0.2' });
      const { port } = first.primary;
      await expect(start({ ...FULL, port })).rejects.toMatchObject({
        code: 'ADDRESS_IN_USE',
        message: expect.stringContaining(`\`port\`: cannot open UDP 127.0.0.2:${port}`),
      });
      await Promise.all([first.server.close(), first.server.close()]);
      expect(first.server.endpoints).toEqual([]);
      expect((await start({ ...FULL, port })).endpoints).toHaveLength(4);
    });

    test('an address that the host lacks is named', async () => {
      await expect(start({ ...FULL, altAddress: '203.0.113.7' })).rejects.toThrow(
        /^`altAddress`: cannot open UDP 203.0.113.7:\d+: this host has no such address/,
      );
    });

    test('reuseAddress lets two servers bind one port', async () => {
      const { primary } = await start({ reuseAddress: true });
      expect((await start({ port: primary.port, reuseAddress: true })).primary).toEqual(primary);
    });

    test('it can be closed from within a request', async () => {
      const { primary, server } = await start();
      const client = await udpClient();
      const closed = new Promise((resolve) => {
        const stop = tapPackets(() => {
          stop();
          resolve(server.close());
        });
      });
      for (let i = 0; i < 5; i++) void client.send(binding(), primary);
      await closed;
      expect(server.endpoints).toEqual([]);
    });
  });
}
