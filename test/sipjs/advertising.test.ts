import { once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { StunmuxError } from '../../lib/index.js';
import { PublicAddress } from '../../lib/net/public-address.js';
import { audioOf, fakeGateway, startRig } from './phone-rig.js';
import type { Peer } from './scripted-peer.js';

const versionOf = (sdp: string) => Number(/^o=\S+ \S+ (\d+)/m.exec(sdp)?.[1]);

/** Answers the phone's next INVITE, and returns its offer. */
async function acceptInvite(peer: Peer) {
  const invite = await peer.next(/^INVITE/);
  await peer.respond(invite, '200 OK', peer.sdp());
  return invite.body;
}

test('each socket advertises the endpoint that was learned on that very socket', async () => {
  const { peer, server, checkNat, connect } = await startRig();
  for (let calls = 0; calls < 2; calls += 1) {
    const { call, offer, rtpPort } = await connect();
    const rtcpPort = (await peer.rtcp.take()).from.port;
    expect(audioOf(offer)).toMatchObject(server.mappingOf(rtpPort));
    expect(audioOf(offer).rtcp?.port).toBe(server.mappingOf(rtcpPort).port);
    expect(call.media.advertised).toMatchObject({ via: 'stun', warning: undefined });
    await call.hangUp();
  }
  expect(checkNat).toHaveBeenCalledOnce();
});

test('behind a symmetric NAT, the gateway maps both ports for as long as the call lasts', async () => {
  const { gateway, connect } = await startRig({ verdict: 'APDM', hasGateway: true });
  const { call, offer, rtpPort } = await connect();
  expect(audioOf(offer)).toMatchObject({ address: '203.0.113.5', port: rtpPort - 20_000 });
  expect(gateway.open.size).toBe(2);
  await call.hangUp();
  expect(gateway.open.size).toBe(0);
});

test.each([{ hasGateway: false }, { hasGateway: true, gateway: false as const }])(
  'with %j, a symmetric NAT gets the public address and a warning',
  async (options) => {
    const { logger, connect } = await startRig({ verdict: 'ADM', ...options });
    const { call, offer } = await connect();
    expect(audioOf(offer).address).toBe('203.0.113.5');
    expect(call.media.advertised?.via).toBe('symmetric-rtp');
    expect(logger.warn.mock.calls).toEqual([
      [expect.anything(), expect.stringContaining('heard only if it sends audio back')],
    ]);
  },
);

function lateVerdict() {
  let give = (_: string) => {};
  const verdict = new Promise<string>((resolve) => {
    give = resolve;
  });
  return { verdict, give };
}

test('a call does not wait for the check, and a late verdict corrects it', async () => {
  const { verdict, give } = lateVerdict();
  const { peer, server, connect } = await startRig({ verdict, hasGateway: true });
  const { offer, rtpPort } = await connect();
  expect(audioOf(offer)).toMatchObject(server.mappingOf(rtpPort));
  give('APDM');
  expect(audioOf(await acceptInvite(peer)).port).toBe(rtpPort - 20_000);
});

test('a late verdict that nothing can fix still gives its warning', async () => {
  const { verdict, give } = lateVerdict();
  const { call } = await (await startRig({ verdict })).connect();
  give('APDM');
  const [advertised] = await once(call.media, 'advertise');
  expect(advertised.warning).toContain('gives each destination another port');
});

test("with STUN dead, the offer has the last public address and the socket's own port", async () => {
  const { server, connect } = await startRig();
  server.isDead = true;
  const { call, offer, rtpPort } = await connect();
  expect(audioOf(offer)).toMatchObject({ address: '203.0.113.5', port: rtpPort });
  expect(call.media.advertised?.via).toBe('guess');
});

test('a late STUN answer corrects the guess by re-INVITE', async () => {
  const { peer, server, connect } = await startRig({ isServerDead: true });
  const { offer, rtpPort } = await connect();
  expect(audioOf(offer)).toMatchObject({ address: '127.0.0.1', port: rtpPort });
  server.isDead = false;
  expect(audioOf(await acceptInvite(peer))).toMatchObject(server.mappingOf(rtpPort));
});

test('a new public address is told by re-INVITE, with no stale a=rtcp, also after a 491', async () => {
  const { phone, peer, server } = await startRig({ keepAliveInterval: 100 });
  phone.on('call', (call) => call.answer());
  const answer = (await peer.call(peer.sdp())).body;
  const [rtpPort, rtcpPort] = [await peer.rtp.take(), await peer.rtcp.take()].map(
    ({ from }) => from.port,
  );
  server.address = '203.0.113.99';

  // Shortens the random wait after the 491.
  const { random } = Math;
  onTestFinished(vi.spyOn(Math, 'random').mockImplementation(() => random() / 20).mockRestore);
  const refused = await peer.next(/^INVITE/);
  await peer.respond(refused, '491 Request Pending');
  const offer = await acceptInvite(peer);

  const audio = audioOf(offer);
  expect(audio).toMatchObject({ ...server.mappingOf(rtpPort), address: '203.0.113.99' });
  expect(audio.rtcp).toEqual({ port: server.mappingOf(rtcpPort).port, address: undefined });
  expect(versionOf(offer)).toBe(versionOf(answer) + 1);
});

test("a gateway's mappings follow a new public address", async () => {
  const options = { verdict: 'APDM', hasGateway: true, keepAliveInterval: 100 };
  const { peer, server, gateway, connect } = await startRig(options);
  const { rtpPort } = await connect();
  server.address = '203.0.113.99';
  expect(audioOf(await acceptInvite(peer))).toMatchObject({
    address: '203.0.113.99',
    port: rtpPort - 20_000,
  });
  expect(gateway.open.size).toBe(2);
});

test('a silent host keeps the NAT open towards the peer, on both sockets and on hold', async () => {
  const { peer, connect } = await startRig({ keepAliveInterval: 100 });
  await connect();
  await peer.request(
    'INVITE',
    peer.sdp('a=inactive').replace('c=IN IP4 127.0.0.1', 'c=IN IP4 0.0.0.0'),
  );
  for (const inbox of [peer.rtp, peer.rtcp]) {
    inbox.waiting.length = 0;
    const packets = [await inbox.take(), await inbox.take()];
    expect(packets.map(({ packet }) => packet.readUInt16BE(0))).toEqual([0x11, 0x11]);
  }
});

test('a move is news, once, even if a new socket saw the address first', () => {
  const publicAddress = new PublicAddress();
  const moves: string[] = [];
  publicAddress.on('change', ({ address }) => moves.push(address));
  publicAddress.note('203.0.113.2');
  publicAddress.report('203.0.113.2');
  publicAddress.report('203.0.113.2');
  expect(moves).toEqual(['203.0.113.2']);
});

test('on another network, a call moves to the new gateway without waiting for the old', async () => {
  const options = { verdict: 'APDM', hasGateway: true, keepAliveInterval: 100 };
  const { peer, server, gateway, findGateway, connect } = await startRig(options);
  const { rtpPort } = await connect();
  const next = fakeGateway(server, '127.0.0.2');
  findGateway.mockResolvedValue(next as never);
  gateway.map = () => new Promise(() => {});
  server.address = '203.0.113.99';
  const offer = audioOf(await acceptInvite(peer));
  expect(offer).toMatchObject({ address: '203.0.113.99', port: rtpPort - 20_000 });
  expect([next.open.size, gateway.close.mock.calls.length]).toEqual([2, 1]);
});

test('a gateway that has gone silent is replaced, even by one at the same address', async () => {
  const { server, gateway, findGateway, connect } = await startRig({
    verdict: 'APDM',
    hasGateway: true,
  });
  await (await connect()).call.hangUp();
  const now = performance.now.bind(performance);
  onTestFinished(vi.spyOn(performance, 'now').mockImplementation(() => now() + 60_000).mockRestore);
  const silence = () => Promise.reject(new StunmuxError('TIMEOUT', 'no answer.'));
  Object.assign(gateway, { map: silence, externalAddress: silence });
  const next = fakeGateway(server);
  findGateway.mockResolvedValue(next as never);
  await connect();
  await vi.waitUntil(() => next.open.size === 2, 30_000);
  expect(gateway.close).toHaveBeenCalledOnce();
});
