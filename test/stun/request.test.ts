import { describe, expect, test, vi } from 'vitest';
import { decode, encode, endpointOf, verifyIntegrity } from '../../lib/index.js';
import { Responder } from '../../lib/stun/responder.js';
import { userhashOf } from '../../lib/wire/auth/credentials.js';
import { World } from '../support/world.js';

const [A, B] = ['192.0.2.10', '192.0.2.20'];
const at = (address: string, port = 3478) => endpointOf({ address, port });

function setUp(options = {}) {
  const world = new World({ nat: { filtering: 'eif' }, ...options });
  const stun = world.attach();
  const ask = (servers, options = {}) => world.clock.run(stun.request(servers, options));
  /** A server that gives each request to `script`, and records it. */
  const scripted = (address, script = () => {}) => {
    const requests = [];
    world.listen(at(address), (packet, from) => {
      const request = { ...decode(packet).message, packet, from, time: world.clock.now() };
      requests.push(request);
      script(request, (attributes, { source = at(address), encoding = {}, ...header } = {}) => {
        const outcome = attributes.errorCode ? 'error' : 'success';
        const response = { ...request, class: outcome, attributes, ...header };
        world.sendFromOutside(encode(response, encoding), source, from);
      });
    });
    return requests;
  };
  return { world, stun, ask, scripted };
}

test('it gives the mapped endpoint and the round trip, and leaves no timer', async () => {
  const { world, ask } = setUp({ rtt: 30 });
  world.addServer(A);
  expect(await ask(A)).toMatchObject({
    mapped: at('198.51.100.1', 20_000),
    server: at(A),
    rtt: 30,
  });
  expect(world.clock.pendingTimers).toBe(0);
});

describe('silence', () => {
  test('ends after 5 s and five tries with back-off, in an error that says so', async () => {
    const { world, ask, scripted } = setUp();
    world.dns.set('stun.example.org', [A]);
    const requests = scripted(A);
    await expect(ask('stun.example.org:3478')).rejects.toMatchObject({
      code: 'TIMEOUT',
      message:
        'no answer from stun.example.org:3478 (192.0.2.10) after 5 tries in 5s.\n' +
        'Outbound UDP may be blocked here; try another server.',
    });
    expect(requests.map(({ time }) => time - 10)).toEqual([0, 250, 750, 1750, 3750]);
    expect(new Set(requests.map(({ transactionId }) => transactionId)).size).toBe(1);
    expect([world.clock.now(), world.clock.pendingTimers]).toEqual([5000, 0]);
  });

  test('follows rto, maxTries and timeout', async () => {
    const { ask, scripted } = setUp();
    const requests = scripted(A);
    await expect(ask(A, { rto: 50, maxTries: 3, timeout: 900 })).rejects.toThrow(
      '3 tries in 900ms',
    );
    expect(requests.map(({ time }) => time - 10)).toEqual([0, 50, 150]);
  });

  test('can be aborted', async () => {
    const { world, ask } = setUp();
    const caller = new AbortController();
    world.clock.after(100, () => caller.abort());
    await expect(ask(A, { signal: caller.signal })).rejects.toMatchObject({ code: 'ABORTED' });
    expect([world.clock.now(), world.clock.pendingTimers]).toEqual([100, 0]);
  });
});

test.each([{ timeout: 0 }, { timeout: '5s' }, { rto: -1 }, { maxTries: 0 }, { family: 4 }])(
  'the option %j is refused by name',
  (options) => expect(setUp().ask(A, options)).rejects.toThrow(Object.keys(options)[0]),
);

test('one signal serves many requests without a warning', async () => {
  const { world, stun } = setUp();
  world.addServer(A);
  const warn = vi.spyOn(process, 'emitWarning');
  const { signal } = new AbortController();
  await world.clock.run(Promise.all(Array.from({ length: 20 }, () => stun.request(A, { signal }))));
  expect(warn).not.toHaveBeenCalled();
});

test('a foreign packet does not end the wait', async () => {
  const { stun, ask, scripted } = setUp();
  const forged = { xorMappedAddress: at('203.0.113.66') };
  scripted(A, ({ from }, answer) => {
    answer(forged, { transactionId: '00'.repeat(12) });
    answer(forged, { source: at(B) });
    answer(forged, { source: at(A, 3479) });
    answer(forged, { method: 3 });
    answer({ xorMappedAddress: from });
  });
  expect((await ask(A)).mapped.address).toBe('198.51.100.1');
  expect(stun.stats.dropped).toBe(4);
});

test('a thousand requests at once each get their own answer', async () => {
  const { world, stun, scripted } = setUp({ reordering: 0.5, duplicates: 0.2 });
  scripted(A, ({ attributes }, answer) => answer({ mappedAddress: at(B, attributes.priority) }));
  const ports = Array.from({ length: 1000 }, (_, i) => i + 1);
  const requests = ports.map((priority) => stun.request(A, { attributes: { priority } }));
  const results = await world.clock.run(Promise.all(requests));
  expect(results.map(({ mapped }) => mapped.port)).toEqual(ports);
});

test.each([
  [{}, 'no address'],
  [{ xorMappedAddress: at('0.0.0.0') }, '0.0.0.0:3478, which cannot be ours'],
  [{ xorMappedAddress: at(B, 0) }, '192.0.2.20:0, which cannot be ours'],
  [{ xorMappedAddress: at('2001:db8::1') }, '[2001:db8::1]:3478, which cannot be ours'],
  [{ errorCode: { code: 500, reason: 'Oh\nno' } }, 'refused the request (500 Oh\\x0ano)'],
])('the answer %j is an error', async (attributes, message) => {
  const { ask, scripted } = setUp();
  scripted(A, (_, answer) => answer(attributes));
  await expect(ask(A)).rejects.toThrow(message);
});

test('classic mode sends no cookie, and takes MAPPED-ADDRESS', async () => {
  const { ask, scripted } = setUp();
  const requests = scripted(A, ({ from }, answer) => answer({ mappedAddress: from }));
  expect((await ask(A, { classic: true })).mapped.address).toBe('198.51.100.1');
  expect(requests[0].transactionId).toHaveLength(32);
});

test('send fires once and forgets, even when DNS fails', async () => {
  const { world, scripted } = setUp();
  const logger = { warn: vi.fn() };
  const stun = world.attach({ logger });
  const requests = scripted(A);
  stun.send(A);
  stun.send(A, { indication: true });
  stun.send('missing.example.org');
  await world.clock.advance(10_000);
  expect(requests.map((request) => request.class)).toEqual(['request', 'indication']);
  expect(logger.warn).toHaveBeenCalledOnce();
});

describe('finding the server', () => {
  test('DNS is asked afresh each time, for the family of the socket', async () => {
    const { world, ask } = setUp();
    for (const address of [A, B]) {
      world.addServer(address);
      world.dns.set('stun.example.org', ['2001:db8::1', address]);
      expect((await ask('stun.example.org')).server).toEqual(at(address));
    }
    expect(world.clock.now()).toBe(40);
  });

  test('a DNS failure is an error with a code, and spoils no other server', async () => {
    const { world, ask } = setUp();
    world.addServer(A);
    await expect(ask('missing.example.org')).rejects.toMatchObject({ code: 'DNS_FAILED' });
    expect((await ask(['missing.example.org', A])).server).toEqual(at(A));
  });

  test('a dead first server delays nothing', async () => {
    const { world, ask } = setUp();
    world.addServer(B);
    expect((await ask([A, B])).server).toEqual(at(B));
    expect(world.clock.now()).toBe(20);
  });

  test('SRV targets are tried by priority, a dead one costing 250 ms', async () => {
    const { world, ask } = setUp();
    world.dns.set('a.example.org', [A]).set('b.example.org', [B]);
    world.srv.set('_stun._udp.example.org', [
      { name: 'b.example.org', port: 3500, priority: 20, weight: 0 },
      { name: 'a.example.org', port: 3478, priority: 10, weight: 0 },
    ]);
    const first = world.addServer(A);
    world.addServer(B, { port: 3500 });
    expect((await ask('example.org')).server).toEqual(at(A));
    first.isUp = false;
    expect((await ask('example.org')).server).toEqual(at(B, 3500));
    expect(world.clock.now()).toBe(20 + 250 + 20);
  });

  test('300 is not followed into the LAN', async () => {
    const { ask, scripted } = setUp();
    const errorCode = { code: 300, reason: '' };
    scripted(A, (_, answer) => answer({ errorCode, alternateServer: at('10.0.0.1') }));
    await expect(ask(A)).rejects.toThrow('192.0.2.10:3478 refused the request (300');
  });

  test('300 is followed, but not in a circle', async () => {
    const { world, ask, scripted } = setUp();
    const errorCode = { code: 300, reason: 'Try Alternate' };
    scripted(A, (_, answer) => answer({ errorCode, alternateServer: at(B) }));
    world.addServer(B);
    expect((await ask(A)).server).toEqual(at(B));
    scripted(B, (_, answer) => answer({ errorCode, alternateServer: at(A) }));
    await expect(ask(A)).rejects.toThrow('192.0.2.20:3478 refused the request (300');
  });
});

describe('credentials', () => {
  const credentials = { username: 'alice', password: 'word' };

  function guarded(options) {
    const { world, ask, scripted } = setUp();
    const responder = new Responder({ getPassword: () => 'word', ...options }, world.clock);
    const requests = scripted(A, (request) => {
      const { packet, to } = responder.answer(request, request.packet, request.from);
      world.sendFromOutside(packet, at(A), to);
    });
    return { ask, requests };
  }

  test.each([
    ['short-term', {}, credentials, 1],
    ['long-term', { realm: 'r' }, credentials, 3],
    ['long-term, with the realm known', { realm: 'r' }, { ...credentials, realm: 'r' }, 2],
  ])('%s', async (_, options, credentials, count) => {
    const { ask, requests } = guarded(options);
    expect((await ask(A, { credentials })).response.attributes).toHaveProperty('messageIntegrity');
    expect(requests).toHaveLength(count);
    const wrong = { credentials: { ...credentials, password: 'guess' } };
    await expect(ask(A, wrong)).rejects.toMatchObject({ code: 'AUTH_FAILED' });
  });

  test('an unsigned answer never counts, also after a forged 400', async () => {
    const { ask, scripted } = setUp();
    scripted(A, ({ from }, answer) => answer({ xorMappedAddress: from }));
    scripted(B, ({ from, attributes }, answer) =>
      answer(
        attributes.username ? { errorCode: { code: 400, reason: '' } } : { mappedAddress: from },
      ),
    );
    for (const server of [A, B]) {
      for (const realm of [undefined, 'r']) {
        const asking = ask(server, { credentials: { ...credentials, realm } });
        await expect(asking).rejects.toThrow('did not sign its answer');
      }
    }
  });

  test('an unsigned 400 does not end a long-term request', async () => {
    const { ask, scripted } = setUp();
    const encoding = { credentials: { ...credentials, realm: 'r' } };
    scripted(A, ({ from, attributes }, answer) => {
      answer({
        errorCode: { code: attributes.nonce ? 400 : 401, reason: '' },
        realm: 'r',
        nonce: 'n',
      });
      if (attributes.nonce) answer({ xorMappedAddress: from }, { encoding });
    });
    expect((await ask(A, { credentials })).mapped.address).toBe('198.51.100.1');
  });

  test('438 is met with the new nonce, a few times at most', async () => {
    const { ask, scripted } = setUp();
    const requests = scripted(A, (_, answer) =>
      answer({ errorCode: { code: 438, reason: '' }, realm: 'r', nonce: `n${requests.length}` }),
    );
    await expect(ask(A, { credentials })).rejects.toMatchObject({ code: 'AUTH_FAILED' });
    const nonces = requests.map(({ attributes }) => attributes.nonce);
    expect(nonces).toEqual([undefined, 'n1', 'n2', 'n3', 'n4']);
  });

  test('SHA-256 and USERHASH are used when offered, and a removed offer is noticed', async () => {
    const { ask, scripted } = setUp();
    const key = { ...credentials, realm: 'r', passwordHash: 'sha256' };
    const challenge = { errorCode: { code: 401, reason: '' }, realm: 'r', nonce: 'obMatJos2AAADx' };
    const passwordAlgorithms = [7, 2].map((algorithm) => ({ algorithm, parameters: Buffer.of() }));
    const requests = scripted(A, ({ packet, from }, answer) =>
      verifyIntegrity(packet, key)
        ? answer(
            { xorMappedAddress: from },
            { encoding: { credentials: key, integrity: 'sha256' } },
          )
        : answer({ ...challenge, passwordAlgorithms }),
    );
    await ask(A, { credentials });
    expect(requests[1].attributes).toMatchObject({
      userhash: userhashOf('alice', 'r'),
      passwordAlgorithms,
    });

    const downgraded = scripted(B, (_, answer) => answer(challenge));
    await expect(ask(B, { credentials })).rejects.toMatchObject({ code: 'AUTH_FAILED' });
    expect(downgraded).toHaveLength(1);
  });
});
