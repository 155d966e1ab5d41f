import { expect, test } from 'vitest';
import { NATS, PlainPeer, scene } from './scene.js';

const BOTH_WAYS = [true, true];
const ALL_NATS = (['eim', 'adm', 'apdm'] as const).flatMap((mapping) =>
  (['eif', 'adf', 'apdf'] as const).map((filtering) => ({ mapping, filtering })),
);

async function callOut(nat = {}, options = {}, behaviour = {}) {
  const stage = scene(nat, behaviour);
  const [media, peer] = [await stage.open(options), new PlainPeer(stage.world)];
  return { ...stage, media, peer, ...(await stage.connect(media, peer)) };
}

test.each(ALL_NATS)('behind %j a peer without ICE is heard, in and out', async (nat) => {
  const { clock, relay, media, peer, open, hears, exchanges, logger } = await callOut(nat);
  const via = nat.mapping === 'eim' ? 'stun' : 'relay';
  expect(await hears(media, peer)).toEqual(BOTH_WAYS);
  expect([media.advertised?.via, media.path?.via, exchanges.length]).toEqual([via, via, 1]);
  expect(relay.allocations).toBe(via === 'relay' ? 2 : 0);
  await clock.run(media.close());

  const called = await open();
  await peer.answer(await clock.run(called.answer(peer.sdp())));
  await clock.advance(50);
  expect(await hears(called, peer)).toEqual(BOTH_WAYS);
  expect(called.path).toMatchObject({ via, remote: peer.endpoint, ice: false, protocol: 'udp' });
  expect(relay.relayedPackets > 0).toBe(via === 'relay');
  expect(logger.warn).not.toHaveBeenCalled();
});

test("with one STUN server, the relay's view of the socket shows a symmetric NAT", async () => {
  const natReport = { mapping: 'Unknown' };
  const { media } = await callOut(NATS.symmetric, { stunServers: ['203.0.113.12'], natReport });
  expect(media.advertised?.via).toBe('relay');
});

test('with the relay as the only server, a cone NAT stays direct, without a warning', async () => {
  const { clock, relay, media, peer, hears } = await callOut({}, { stunServers: [] });
  expect(await hears(media, peer)).toEqual(BOTH_WAYS);
  await clock.advance(5000);
  expect([media.advertised?.warning, relay.allocations]).toEqual([undefined, 0]);
});

test('with the relay as the only server, a symmetric NAT gets it in the first offer or answer', async () => {
  const only = { stunServers: [] };
  const { world, clock, media, peer, open, hears, exchanges } = await callOut(NATS.symmetric, only);
  expect(clock.now()).toBeLessThan(200);
  expect(await hears(media, peer)).toEqual(BOTH_WAYS);
  const called = await open({ ...only, natReport: { mapping: 'Unknown' } });
  await peer.answer(await clock.run(called.answer(peer.sdp())));
  expect(called.advertised).toMatchObject({ via: 'relay', rtcp: { address: '203.0.113.14' } });
  world.nat.restart('198.51.100.99');
  await clock.advance(20_000);
  // RTCP's socket may be the first to get its new allocation, which takes one offer more.
  expect([2, 3]).toContain(exchanges.length);
  expect(new Set(exchanges.map(({ offer }) => /c=.*/.exec(offer)?.[0]))).toEqual(
    new Set(['c=IN IP4 203.0.113.14']),
  );
});

test('a probe that never comes back delays the answer by 0.5 s, and leaves nothing', async () => {
  const { world, clock, relay, open } = scene({}, { refuses: { CreatePermission: 403 } });
  const media = await open({ stunServers: [], natReport: { mapping: 'Unknown' } });
  await clock.run(media.answer(new PlainPeer(world).sdp('a=sendonly')));
  expect(clock.now()).toBeLessThan(600);
  await clock.advance(100);
  expect([media.advertised?.via, relay.allocations]).toEqual(['symmetric-rtp', 0]);
});

test.each(['tcp', 'tls'])(
  'with UDP blocked, the offer names a relay over %s within 1 s',
  async (protocol) => {
    const { world, clock, relay, servers, open, connect, hears } = scene(
      {},
      { protocols: [protocol] },
    );
    for (const server of servers) server.isUp = false;
    const urls = [`turn:${relay.address}`, `turns:${relay.address}`];
    const media = await open({ iceServers: [{ ...relay.iceServer, urls }] });
    const peer = new PlainPeer(world);
    await connect(media, peer);
    expect(clock.now()).toBeLessThanOrEqual(1000);
    expect(await hears(media, peer)).toEqual(BOTH_WAYS);
    expect(media.path).toMatchObject({ via: 'relay', protocol, isRelayed: true });
  },
);

test('a dead relay costs under 1 s, and the call moves to it when it is back', async () => {
  const { world, clock, relay, open, connect, hears } = scene(NATS.symmetric);
  relay.isUp = false;
  const [media, peer] = [await open(), new PlainPeer(world)];
  await connect(media, peer);
  expect(clock.now()).toBeLessThanOrEqual(1000);
  expect(media.advertised?.warning).toContain('gives each destination another port');
  await clock.advance(6000);
  relay.isUp = true;
  await clock.advance(10_000);
  expect(await hears(media, peer)).toEqual(BOTH_WAYS);
});

test('a wrong password is named, and a cone NAT works all the same', async () => {
  const { media, peer, hears, logger } = await callOut({}, {}, { password: () => 'other' });
  expect(await hears(media, peer)).toEqual(BOTH_WAYS);
  const reason = expect.stringContaining('password');
  expect(logger.warn.mock.calls).toEqual([[{ reason }, 'no relay for media']]);
});

test('a direct path on which nothing comes in gives way to the relay', async () => {
  const { clock, media, peer, hears, exchanges } = await callOut(
    { mapping: 'adm' },
    { stunServers: [] },
  );
  expect(await hears(media, peer)).toEqual([false, true]);
  await clock.advance(2000);
  expect(await hears(media, peer)).toEqual(BOTH_WAYS);
  expect([media.advertised?.via, exchanges.length]).toEqual(['relay', 2]);
});

test('a peer that was heard and falls silent, or is on hold, moves nothing', async () => {
  const heard = await callOut();
  await heard.hears(heard.media, heard.peer);
  await heard.reoffer();
  const held = await callOut();
  await held.reoffer({ hold: true });
  for (const { clock, media } of [heard, held]) {
    await clock.advance(10_000);
    expect(media.path?.via).toBe('stun');
  }
});

test.each([
  ['the relay restarts', ({ relay }) => relay.restart()],
  ['the public address changes', ({ world }) => world.nat.restart('198.51.100.99')],
])('relayed audio comes back after %s', async (_, upset) => {
  const call = await callOut(NATS.symmetric);
  const { clock, media, peer, hears } = call;
  await hears(media, peer);
  upset(call);
  expect((await hears(media, peer))[0]).toBe(false);
  await clock.advance(20_000);
  expect(await hears(media, peer)).toEqual(BOTH_WAYS);
});

test('a peer with a private address, which no relay reaches, is not told the relay', async () => {
  const { world, clock, relay, open, connect } = scene(NATS.symmetric);
  const [media, peer] = [await open(), new PlainPeer(world, '172.16.0.9')];
  await connect(media, peer);
  await clock.advance(5000);
  expect([peer.target?.address, relay.allocations]).toEqual(['198.51.100.1', 0]);
});

test('a refused move leaves the call on its old path', async () => {
  const { world, clock, open } = scene();
  const [media, peer] = [await open(), new PlainPeer(world)];
  await clock.run(media.answer(peer.sdp()));
  await clock.advance(2500);
  expect(await clock.run(media.offer())).toContain('c=IN IP4 203.0.113.14');
  media.withdrawOffer();
  expect([media.advertised?.via, media.path?.via]).toEqual(['stun', 'stun']);
});

test('iceServers may be a function, which each allocation calls', async () => {
  const { world, relay, open, connect } = scene(NATS.symmetric);
  let calls = 0;
  const iceServers = async () => {
    if (calls++ === 0) throw new Error('not yet');
    return [relay.iceServer];
  };
  const media = await open({ iceServers });
  await connect(media, new PlainPeer(world));
  expect([media.advertised?.via, calls]).toEqual(['relay', 3]);
});

test.each([...[0, 15, 50, 400, 5000].map((delay) => [delay, {}]), [50, { stunServers: [] }]])(
  'closing after %d ms, with %j, leaves nothing',
  async (delay, options) => {
    const { world, clock, relay, open } = scene(NATS.symmetric);
    const media = await open(options);
    const peer = new PlainPeer(world);
    const exchange = media.offer().then(async (offer) => media.accept(await peer.answer(offer)));
    exchange.catch(({ code }) => expect(code).toBe('CLOSED'));
    await clock.advance(delay);
    await clock.run(media.close());
    await clock.advance(100);
    expect([world.openSockets, relay.allocations, clock.pendingTimers]).toEqual([0, 0, 0]);
  },
);
