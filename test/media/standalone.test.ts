import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { openMedia } from '../../lib/media/index.js';
import { sdpOf } from '../sipjs/packets.js';
import { NATS, PlainPeer, scene } from './scene.js';

const ELSEWHERE = sdpOf('203.0.113.60', 'm=audio 6000 RTP/AVP 0');

async function call() {
  const stage = scene();
  const [media, peer] = [await stage.open(), new PlainPeer(stage.world)];
  await stage.connect(media, peer);
  return { ...stage, media, peer };
}

test('an early answer after the final one moves nothing', async () => {
  const { media, peer } = await call();
  await media.accept(ELSEWHERE, { early: true });
  expect(media.peer).toEqual(peer.endpoint);
});

test('a final answer that is refused leaves the offer open to another fork', async () => {
  const { clock, open } = scene();
  const media = await open();
  await clock.run(media.offer());
  await expect(media.accept(ELSEWHERE.replace('6000', '0'))).rejects.toThrow('declines');
  await media.accept(ELSEWHERE, { early: true });
  expect(media.peer?.port).toBe(6000);
});

test("the peer's offer is not taken for an answer, nor its lack for an offer", async () => {
  const { clock, media, peer } = await call();
  await clock.run(media.answer(peer.sdp()));
  await expect(media.accept(ELSEWHERE)).rejects.toThrow("For the peer's offer, call answer");
  await expect(media.answer(undefined)).rejects.toThrow('For an INVITE without SDP, call offer');
  expect(media.peer).toEqual(peer.endpoint);
});

test('the final answer may follow an UPDATE in the early dialog', async () => {
  const { world, clock, open } = scene();
  const [media, peer] = [await open(), new PlainPeer(world)];
  await clock.run(media.offer());
  await media.accept(ELSEWHERE, { early: true });
  await clock.run(media.answer(ELSEWHERE));
  await media.accept(peer.sdp());
  expect(media.peer).toEqual(peer.endpoint);
});

test('withdrawing an offer that replaced another goes back to what was agreed', async () => {
  const { clock, media } = await call();
  await clock.run(media.offer({ hold: true }));
  expect(await clock.run(media.offer())).toContain('a=sendonly');
  media.withdrawOffer();
  expect(media.direction).toBe('sendrecv');
});

test('a crossing offer that is refused leaves ours standing', async () => {
  const { clock, media, peer } = await call();
  await clock.run(media.offer({ hold: true }));
  await expect(media.answer(ELSEWHERE.replace('AVP 0', 'AVP 18'))).rejects.toThrow('codecs');
  await media.accept(peer.sdp());
  expect(media.direction).toBe('sendonly');
});

test("the peer's offer wins over one of ours that is still being written", async () => {
  const { clock, media, peer } = await call();
  const crossing = [media.offer({ hold: true }), media.answer(peer.sdp())];
  expect((await clock.run(Promise.all(crossing)))[1]).toContain('a=sendrecv');
  await expect(media.accept(peer.sdp())).rejects.toThrow('no offer waits');
});

test.each(['advertise', 'path', 'negotiate'])(
  'closing in a %s listener leaves nothing',
  async (event) => {
    const { world, clock, relay, open } = scene(NATS.symmetric);
    const media = await open();
    media.once(event, () => media.close());
    await clock.run(media.answer(new PlainPeer(world).sdp()));
    await clock.advance(200);
    expect([world.openSockets, relay.allocations, clock.pendingTimers]).toEqual([0, 0, 0]);
  },
);

test('of a report on both IP versions, the one for ours counts', async () => {
  const { clock, open } = scene(NATS.symmetric);
  const ipv6 = { mapping: 'EIM', publicEndpoint: { family: 'IPv6' } };
  const media = await open({ natReport: { ...ipv6, otherFamily: { mapping: 'APDM' } } });
  await clock.run(media.offer());
  expect(media.advertised?.via).toBe('relay');
});

test('a borrowed socket on loopback is advertised as it is, and stays open', async () => {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  await expect(openMedia({ socket, family: 'IPv6' })).rejects.toThrow('a udp4 socket');
  const media = await openMedia({ socket, gateway: false });
  await media.offer();
  await media.close();
  expect(media.advertised).toMatchObject({
    via: 'local',
    warning: undefined,
    rtp: socket.address(),
  });
  expect(socket.listenerCount('message')).toBe(0);
  socket.close();
});
