import { expect, test } from 'vitest';
import { readSdp } from '../../lib/sdp/read.js';
import { rtpPacket, sdpOf } from '../sipjs/packets.js';
import { NATS, PlainPeer, scene } from './scene.js';

const NO_RELAY = { iceServers: [] };

async function start(options = {}, nat = {}) {
  const stage = scene(nat);
  const media = await stage.open({ ...NO_RELAY, ...options });
  const answer = (offer: string) => stage.clock.run(media.answer(offer));
  return { ...stage, media, answer, peer: new PlainPeer(stage.world) };
}

test('a host name in c= is looked up, and one without an address is refused', async () => {
  const { world, media, peer, answer } = await start();
  world.dns.set('pbx.example', [peer.endpoint.address]);
  await expect(answer(sdpOf('gone.example', 'm=audio 4000 RTP/AVP 0'))).rejects.toMatchObject({
    code: 'INVALID_SDP',
    message: expect.stringMatching(/DNS failed.*gone\.example/),
  });
  await answer(sdpOf('pbx.example', 'm=audio 4000 RTP/AVP 0'));
  expect(media.peer).toEqual(peer.endpoint);
});

test('RTP/AVPF is answered in kind, and later offers keep it', async () => {
  const { clock, media, peer, answer } = await start();
  const sdps = [await answer(peer.sdp().replace('AVP', 'AVPF')), await clock.run(media.offer())];
  expect(sdps.map((sdp) => readSdp(sdp)[0].protocol)).toEqual(['RTP/AVPF', 'RTP/AVPF']);
});

test('the latest early answer wins, and a refused one harms nothing', async () => {
  const { world, clock, media, peer, logger } = await start();
  world.dns.set('slow.example', ['203.0.113.77']);
  await clock.run(media.offer());
  const early = (sdp: string) => media.accept(sdp, { early: true });
  await expect(early(sdpOf('203.0.113.60', 'm=audio 0 RTP/AVP 0'))).rejects.toThrow('declines');
  const sdps = ['slow.example', '203.0.113.60'].map((at) => sdpOf(at, 'm=audio 6000 RTP/AVP 0'));
  await clock.run(Promise.all(sdps.map(early)));
  expect(media.peer?.address).toBe('203.0.113.60');
  await media.accept(peer.sdp());
  expect([media.peer, logger.warn.mock.calls]).toEqual([peer.endpoint, []]);
});

test('each direction has its own payload numbers, also in later offers', async () => {
  const codecs = [{ payloadType: 96, name: 'opus', clockRate: 48_000, channels: 2 }];
  const { clock, media, peer } = await start({ codecs }, NATS['full cone']);
  await peer.answer(await clock.run(media.offer()));
  await media.accept(sdpOf('10.9.9.9', 'm=audio 4000 RTP/AVP 111', 'a=rtpmap:111 opus/48000/2'));
  expect([media.codecs[0].payloadType, media.receiveCodecs[0].payloadType]).toEqual([111, 96]);
  for (const sequence of [1, 2, 3]) peer.send(rtpPacket(sequence, 1, 96));
  await clock.advance(50);
  expect(media.packets.received).toBe(3);
  expect(readSdp(await clock.run(media.offer()))[0].formats[0]).toBe('96');
});

test('a host that only listens sends RTP until the peer has latched on, and then stops', async () => {
  const { clock, media, peer, answer } = await start();
  await peer.answer(await answer(peer.sdp()));
  await clock.advance(1000);
  const sequences = peer.heard.map((rtp) => rtp.readUInt16BE(2));
  expect(sequences.length).toBeGreaterThanOrEqual(5);
  expect(sequences).toEqual(sequences.map((_, index) => (sequences[0] + index) % 2 ** 16));
  peer.send(rtpPacket(1));
  await clock.advance(60_000);
  expect([peer.heard.length, media.packets.sent]).toEqual([sequences.length, 0]);
});

test('phones behind one NAT without hairpinning, joined by a PBX, hear each other', async () => {
  const { world, clock, open, hears } = scene();
  const [alice, bob] = [await open(NO_RELAY), await open(NO_RELAY, world.addNeighbour('10.0.0.3'))];
  const pbx = new PlainPeer(world).sdp();
  const sdps = await clock.run(Promise.all([alice.answer(pbx), bob.answer(pbx)]));
  const offers = [];
  // As Asterisk does, it passes on what comes in an offer, and not what comes in an answer.
  for (const [media, other] of [
    [alice, bob],
    [bob, alice],
  ]) {
    media.once('negotiationneeded', () => offers.push({ media, other }));
  }
  await clock.run(Promise.all([alice.answer(sdps[1]), bob.answer(sdps[0])]));
  await clock.advance(0);
  for (const { media, other } of offers)
    await media.accept(await other.answer(await media.offer()));
  expect(await hears(alice, bob)).toEqual([true, true]);
  expect([alice.path?.via, bob.path?.via]).toEqual(['local', 'local']);
});

test('publicAddress goes into the SDP with the own ports, but not for the LAN', async () => {
  const mediaPorts = { min: 16_000, max: 16_001 };
  const { media, peer, answer } = await start({ publicAddress: '192.0.2.7', mediaPorts });
  expect(readSdp(await answer(peer.sdp()))).toMatchObject([{ address: '192.0.2.7', port: 16_000 }]);
  expect(media.advertised).toMatchObject({ via: 'manual', rtcp: { port: 16_001 } });
  expect(await answer(sdpOf('10.0.0.9', 'm=audio 4000 RTP/AVP 0'))).toContain('c=IN IP4 10.0.0.2');
});

test('mediaPorts: even ports, the longest rested first, and a clear error at the end', async () => {
  const { clock, open } = scene();
  const next = () => open({ ...NO_RELAY, mediaPorts: { min: 15_999, max: 16_006 } });
  const portOf = (media) => media.attachments[0].local.port;
  const calls = [await next(), await next(), await next()];
  const ports = calls.map(portOf);
  expect(ports.toSorted()).toEqual([16_000, 16_002, 16_004]);
  await expect(next()).rejects.toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining('mediaPorts 15999-16006'),
  });
  for (const index of [1, 0]) await clock.run(calls[index].close());
  expect([portOf(await next()), portOf(await next())]).toEqual([ports[1], ports[0]]);
});

test('a freed port rests for 2 s, and a call waits for it even while the last one closes', async () => {
  const { world, clock, open, relay } = scene();
  const options = { mediaPorts: { min: 16_000, max: 16_001 } };
  const first = await open(options);
  await clock.run(first.offer());
  relay.isUp = false;
  const freedAt = clock.now();
  void first.close();
  const givingUp = new AbortController();
  clock.after(100, () => givingUp.abort());
  await expect(open({ ...options, signal: givingUp.signal })).rejects.toThrow('aborted');
  expect(clock.now() - freedAt).toBe(100);
  const second = await open(options);
  expect([clock.now() - freedAt, second.attachments[0].local?.port]).toEqual([2000, 16_000]);
  expect(world.openSockets).toBe(1);
});

test.each([
  ['eim', 'stun'],
  ['apdm', 'symmetric-rtp'],
])('with the check blocked, two servers show %s on the socket itself', async (mapping, via) => {
  const options = { natReport: { mapping: 'Blocked' }, mediaPorts: { min: 16_000, max: 16_009 } };
  const { clock, media } = await start(options, { mapping });
  await clock.run(media.offer());
  await clock.advance(1000);
  expect(media.advertised?.via).toBe(via);
  expect(media.advertised?.warning ?? '').not.toContain('cannot tell');
});

test('a gateway that never answers holds up neither the next request nor close', async () => {
  const { clock, open, findGateway, world } = scene(NATS.symmetric);
  const signals: AbortSignal[] = [];
  const map = ({ signal }) => new Promise(() => signals.push(signal));
  findGateway.mockResolvedValue({ address: '10.0.0.1', map, close: async () => {} });
  const media = await open(NO_RELAY);
  await clock.run(media.offer());
  await clock.advance(2000);
  const started = clock.now();
  await clock.run(media.close());
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
  expect(clock.now() - started).toBeLessThanOrEqual(1000);
  expect(world.openSockets).toBe(0);
});

test('when DNS is why STUN gave nothing, the warning says so', async () => {
  const { world, clock, open } = scene();
  world.dropsDns = () => true;
  const media = await open({ ...NO_RELAY, stunServers: ['stun.example'] });
  await clock.run(media.offer());
  expect(media.advertised?.warning).toContain('DNS');
});

test.each([
  [{ mediaPorts: { min: 16_001, max: 16_002 } }, 'must hold an even port'],
  [{ mediaPorts: { min: 16_100, max: 16_000 } }, 'must hold an even port'],
  [{ mediaPorts: '16000-16099' }, 'must be like { min'],
  [{ mediaPorts: { min: 0, max: 9 } }, 'mediaPorts.min must be'],
  [{ publicAddress: 'pbx.example' }, 'publicAddress must be an IP address'],
  [{ publicAddress: '0.0.0.0' }, "must be a host's address"],
  [{ ice: 'yes' }, 'ice must be true or false'],
  [{ iceServers: [{ urls: 'turn:relay.example' }] }, 'needs a username'],
  [{ stunServers: ['turn:relay.example'] }, 'iceServers'],
  [{ localAddress: '10.0.0.2', family: 'IPv6' }, 'is not an IPv6 address'],
  [{ publicAddress: '2001:db8::7' }, 'is not an IPv4 address'],
  [{ natReport: Promise.resolve({}) }, 'await checkNat'],
  [{ codecs: ['PCMU'] }, 'codecs must be a list such as'],
  [{ socket: 4000 }, 'needs a socket'],
])('openMedia refuses %j', async (options, message) => {
  await expect(scene().open(options)).rejects.toThrow(message);
});
