import { expect, test } from 'vitest';
import { createAdmin, decode, encode } from '../../lib/index.js';
import { NATS, PlainPeer, scene } from './scene.js';

const BOTH_WAYS = [true, true];
const ufragOf = (sdp: string) => /a=ice-ufrag:(\S+)/.exec(sdp)?.[1];
const withoutMux = (sdp: string) => sdp.replace('a=rtcp-mux\r\n', '');

async function call(near = NATS.symmetric, far = NATS.symmetric, options = [{}, {}]) {
  const stage = scene(near);
  const site = stage.farSite(far);
  const [alice, bob] = [await stage.open(options[0]), await stage.open(options[1], site)];
  const signalling = await stage.connect(alice, bob);
  await stage.clock.advance(300);
  return { ...stage, ...signalling, site, alice, bob };
}

const PAIRS = Object.keys(NATS).flatMap((near) => Object.keys(NATS).map((far) => [near, far]));

test.each(PAIRS)('%s to %s: heard at once, and relayed only if need be', async (near, far) => {
  const { clock, relay, alice, bob, hears, exchanges } = await call(NATS[near], NATS[far]);
  expect(await hears(alice, bob)).toEqual(BOTH_WAYS);
  await clock.advance(10_000);
  const before = relay.relayedPackets;
  expect(await hears(alice, bob)).toEqual(BOTH_WAYS);
  const isRelayed = [near, far].includes('symmetric') && ![near, far].includes('full cone');
  expect(relay.relayedPackets > before).toBe(isRelayed);
  expect(relay.allocations).toBe(isRelayed ? 1 : 0);
  expect([alice.path, bob.path]).toMatchObject(Array(2).fill({ ice: true, isRelayed }));
  expect(exchanges).toHaveLength(1);
});

test.each([
  [{}, {}, true, true],
  [{ iceServers: [] }, {}, false, false],
  [{ iceServers: [], ice: true }, { iceServers: [] }, true, true],
  [{ ice: false }, {}, false, false],
  [{}, { ice: false }, true, false],
])('with %j and %j, ICE is offered: %s, and answered: %s', async (ours, theirs, ...expected) => {
  const cone = NATS['restricted cone'];
  const { alice, bob, hears, exchanges } = await call(cone, cone, [ours, theirs]);
  expect(Object.values(exchanges[0]).map((sdp) => !!ufragOf(sdp))).toEqual(expected);
  expect(await hears(alice, bob)).toEqual(BOTH_WAYS);
});

test('without rtcp-mux, RTCP has a pair of its own', async () => {
  const { clock, open, farSite, connect } = scene(NATS.symmetric);
  const [alice, bob] = [await open(), await open({}, farSite(NATS.symmetric))];
  await connect(alice, { answer: (offer) => bob.answer(withoutMux(offer)) });
  await clock.advance(10_000);
  const heard = [];
  for (const media of [alice, bob]) media.on('rtcp', () => heard.push(media));
  await clock.advance(10_000);
  expect([heard.includes(alice), heard.includes(bob)]).toEqual(BOTH_WAYS);
});

test('hold and resume keep the credentials, and name only the selected candidate', async () => {
  const { clock, alice, bob, hears, exchanges, reoffer } = await call();
  await clock.advance(10_000);
  await reoffer({ hold: true });
  await clock.advance(60_000);
  await reoffer({ hold: false });
  expect(await hears(alice, bob)).toEqual(BOTH_WAYS);
  expect(new Set(exchanges.map(({ offer }) => ufragOf(offer))).size).toBe(1);
  for (const [sdp, media] of [
    [exchanges[2].offer, alice],
    [exchanges[2].answer, bob],
  ]) {
    expect(sdp.match(/a=candidate/g)).toHaveLength(1);
    expect(media.advertised.rtp).toEqual(media.path.local);
  }
});

test.each([
  ['the relay restarts', 'symmetric', ({ relay }) => relay.restart()],
  ['our address changes', 'symmetric', ({ world }) => world.nat.restart('198.51.100.99')],
  ['our address changes', 'restricted cone', ({ world }) => world.nat.restart('198.51.100.99')],
  ["the peer's changes", 'restricted cone', ({ site }) => site.nat.restart('198.51.100.99')],
])('when %s behind a %s NAT, ICE restarts and audio is back', async (_, nat, upset) => {
  const stage = await call(NATS[nat], NATS[nat]);
  const { clock, alice, bob, hears, exchanges } = stage;
  await clock.advance(10_000);
  upset(stage);
  expect(await hears(alice, bob)).toEqual([false, false]);
  await clock.advance(20_000);
  expect(await hears(alice, bob)).toEqual(BOTH_WAYS);
  expect(ufragOf(exchanges[1].offer)).not.toBe(ufragOf(exchanges[0].offer));
  expect(exchanges.length).toBeLessThanOrEqual(3);
});

test('after an outage of five minutes, with few restarts in it, audio is back', async () => {
  const { world, clock, alice, bob, hears, exchanges } = await call();
  world.link.loss = 1;
  await clock.advance(300_000);
  world.link.loss = 0;
  expect(exchanges.length).toBeLessThan(30);
  await clock.advance(35_000);
  expect(await hears(alice, bob)).toEqual(BOTH_WAYS);
});

test('of two offers that cross, the one that is answered holds', async () => {
  const { clock, alice, bob, hears } = await call();
  const [, offer] = await clock.run(Promise.all([alice.offer({ hold: true }), bob.offer()]));
  await clock.run(bob.accept(await clock.run(alice.answer(offer))));
  expect(await hears(alice, bob)).toEqual(BOTH_WAYS);
});

test('a relayed call lasts an hour of 10% loss, and leaves nothing', async () => {
  const { world, site, clock, relay, alice, bob, hears } = await call();
  for (const { link } of [world, site]) link.loss = 0.1;
  await clock.advance(3_600_000);
  for (const { link } of [world, site]) link.loss = 0;
  await clock.advance(5000);
  expect(await hears(alice, bob)).toEqual(BOTH_WAYS);
  await clock.run(Promise.all([alice.close(), bob.close()]));
  await clock.advance(100);
  const left = [world.openSockets, site.openSockets, relay.allocations, clock.pendingTimers];
  expect(left).toEqual([0, 0, 0, 0]);
});

test('each fork is heard in its turn, with ICE or without', async () => {
  const { world, clock, open, farSite, hears } = scene(NATS.symmetric);
  const [alice, site, plain] = [await open(), farSite(NATS.symmetric), new PlainPeer(world)];
  const offer = await clock.run(alice.offer());
  const forks = [await open({}, site), plain, await open({}, site)];
  for (const fork of forks) {
    const answer = await clock.run(fork.answer(offer));
    await clock.run(alice.accept(answer, { early: fork !== forks[2] }));
    await clock.advance(500);
    expect(await hears(alice, fork)).toEqual(BOTH_WAYS);
  }
});

test('an ice-lite offer, with its credentials for the whole session, makes us nominate', async () => {
  const { world, clock, open } = scene(NATS.symmetric);
  const [media, peer] = [await open(), new PlainPeer(world)];
  const password = 'p'.repeat(22);
  let isNominated = false;
  world.listen(peer.endpoint, (packet, from) => {
    const { message } = decode(packet);
    if (message?.class !== 'request') return;
    isNominated ||= message.attributes.useCandidate;
    const response = { ...message, class: 'success', attributes: { xorMappedAddress: from } };
    world.sendFromOutside(
      encode(response, { credentials: { username: 'lite', password }, fingerprint: true }),
      peer.endpoint,
      from,
    );
  });
  const offer = peer
    .sdp('a=rtcp-mux', 'a=candidate:1 1 UDP 1 203.0.113.50 4000 typ host')
    .replace('m=', `a=ice-lite\r\na=ice-ufrag:lite\r\na=ice-pwd:${password}\r\nm=`);
  await clock.run(media.answer(offer));
  await clock.advance(2000);
  expect([isNominated, media.path]).toMatchObject([true, { ice: true, via: 'stun' }]);
});

const placeholder = (sdp: string) =>
  sdp.replace(/c=.*/, 'c=IN IP4 0.0.0.0').replace(/m=audio \d+/, 'm=audio 9');

test.each([
  ['a placeholder', placeholder],
  ['a placeholder and hidden candidates', (sdp) => placeholder(sdp).replace(/a=cand.*\r\n/g, '')],
  ['an IPv6 address beside IPv4 candidates', (sdp) => sdp.replace(/c=.*/, 'c=IN IP6 2001:db8::5')],
])('ICE finds a peer whose SDP has %s', async (_, edit) => {
  const { clock, open, farSite, connect, hears } = scene(NATS['full cone']);
  const [alice, bob] = [await open(), await open({}, farSite(NATS.symmetric))];
  await connect(bob, { answer: (offer) => alice.answer(edit(offer)) });
  await clock.advance(500);
  expect([alice.direction, await hears(alice, bob)]).toEqual(['sendrecv', BOTH_WAYS]);
});

test('a placeholder with no peer behind it is silence; without ICE, it is a hold', async () => {
  const { world, clock, open } = scene();
  const ice = ['a=ice-ufrag:abcd', `a=ice-pwd:${'p'.repeat(22)}`];
  const offer = placeholder(new PlainPeer(world).sdp(...ice));
  const [media, plain] = [await open(), await open({ ice: false })];
  const causes = [];
  for (const each of [media, plain]) each.on('silence', ({ message }) => causes.push(message));
  await clock.run(Promise.all([media.answer(offer), plain.answer(offer)]));
  await clock.advance(5000);
  expect([plain.direction, causes]).toEqual(['recvonly', [expect.stringContaining('ICE')]]);
});

test('an offer whose address was changed on the way gets ice-mismatch, and no ICE', async () => {
  const { world, clock, open, hears } = scene();
  const [media, peer] = [await open(), new PlainPeer(world)];
  const ice = ['a=ice-ufrag:abcd', `a=ice-pwd:${'p'.repeat(22)}`];
  const offer = peer.sdp(...ice, 'a=candidate:1 1 UDP 1 10.9.9.9 4000 typ host');
  const answer = await clock.run(media.answer(offer));
  expect(answer.match(/a=(ice|candidate).*/g)).toEqual(['a=ice-mismatch']);
  await peer.answer(answer);
  expect(await hears(media, peer)).toEqual(BOTH_WAYS);
});

test("if no check is answered, media still goes by the SDP's address", async () => {
  const { world, clock, relay, open, hears } = scene();
  const [media, peer] = [await open(), new PlainPeer(world)];
  const ice = ['a=ice-ufrag:abcd', `a=ice-pwd:${'p'.repeat(22)}`];
  const offer = peer.sdp(...ice, 'a=candidate:1 1 UDP 1 203.0.113.50 4000 typ host');
  await peer.answer(await clock.run(media.answer(offer)));
  expect(await hears(media, peer)).toEqual(BOTH_WAYS);
  await clock.advance(60_000);
  expect(await hears(media, peer)).toEqual(BOTH_WAYS);
  expect(relay.allocations).toBe(0);
});

test('a peer without ice2 is told the selected pair in a new offer, once', async () => {
  const { clock, open, farSite, connect } = scene(NATS.symmetric);
  const [alice, bob] = [await open(), await open({}, farSite(NATS['full cone']))];
  const answer = async (offer) => (await bob.answer(offer)).replace(/a=ice-options.*\r\n/, '');
  const { exchanges } = await connect(alice, { answer });
  await clock.advance(30_000);
  expect(exchanges).toHaveLength(2);
  expect(exchanges[1].offer).toContain('a=remote-candidates:');
  expect(alice.advertised).toMatchObject({ via: 'stun', rtp: alice.path?.local });
});

test('stun show calls gives the path and the packets each way', async () => {
  const cone = NATS['restricted cone'];
  const { clock, alice, bob, hears } = await call(cone, cone);
  await hears(alice, bob);
  await clock.advance(5000);
  const { text } = await createAdmin({ attachments: alice.attachments }).execute('stun show calls');
  const [local, remote] = [alice, bob].map(
    ({ path }) => `${path?.local.address}:${path?.local.port}`,
  );
  expect(text.split('\n').map((line) => line.split(/ +/))).toEqual([
    ['Local', 'Peer', 'Path', 'Direction', 'Sent', 'Received', 'Ignored'],
    [local, remote, 'ice/stun', 'sendrecv', '10', String(alice.packets.received), '0'],
  ]);
});
