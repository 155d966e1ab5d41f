import { once } from 'node:events';
import { Inviter, UserAgent } from 'sip.js';
import { expect, test } from 'vitest';
import { isStun, readSdp } from '../../../lib/index.js';
import { rtcpPacket, rtpPacket, sdpOf } from '../packets.js';
import { audioOf, fakeGateway } from '../phone-rig.js';
import { PUBLIC } from '../signalling/network.js';
import { PEER, startAnsweringRig, startRig, wait } from './rig.js';

/** The tests' own packets, whose SSRC is 1, and not those that the phone sends by itself. */
const isMedia = (packet: Buffer) =>
  packet[0] === 0x80 && packet.readUInt32BE(packet[1] < 192 ? 8 : 4) === 1;

test('RTP and RTCP pass both ways, each on its own socket', async () => {
  const { peer, connect } = await startRig();
  const { call, rtpPort } = await connect();
  const rtcpPort = (await peer.rtcp.take()).from.port;

  call.media.send(rtpPacket(1));
  call.media.sendRtcp(rtcpPacket());
  expect((await peer.rtp.take(isMedia)).packet).toEqual(rtpPacket(1));
  expect((await peer.rtcp.take(isMedia)).packet).toEqual(rtcpPacket());

  const heard = Promise.all([once(call.media, 'rtp'), once(call.media, 'rtcp')]);
  await peer.rtp.send(rtpPacket(2), rtpPort);
  await peer.rtcp.send(rtcpPacket(7), rtcpPort);
  expect((await heard).map(([packet]) => packet)).toEqual([rtpPacket(2), rtcpPacket(7)]);
  expect(call.media.packets).toEqual({ sent: 1, received: 1, ignored: 0 });
});

test('under rtcp-mux, one socket carries both', async () => {
  const { phone, peer } = await startAnsweringRig();
  const { body } = await peer.call(peer.sdp('a=rtcp-mux'));
  expect(audioOf(body)).toMatchObject({ rtcpMux: true, rtcp: undefined });
  phone.calls[0].media.sendRtcp(rtcpPacket());
  expect((await peer.rtp.take(isMedia)).packet).toEqual(rtcpPacket());
});

test('a peer behind a NAT is answered where it sends from, and a stray changes nothing', async () => {
  const { openInbox, connect } = await startRig();
  const { call, rtpPort } = await connect();
  const [natted, stray] = [openInbox(), openInbox()];
  const heard: number[] = [];
  call.media.on('rtp', (packet) => heard.push(packet.readUInt16BE(2)));

  for (const sequence of [1, 2, 3]) await natted.send(rtpPacket(sequence), rtpPort);
  for (const sequence of [11, 12, 13, 14]) await stray.send(rtpPacket(sequence, 666), rtpPort);
  await stray.send('', rtpPort);
  await natted.send(rtpPacket(4), rtpPort);

  await wait(100);
  expect(heard).toEqual([1, 2, 3, 4]);
  expect(call.media.packets).toMatchObject({ received: 4, ignored: 5 });
  call.media.send(rtpPacket(9));
  expect((await natted.take(isMedia)).packet).toEqual(rtpPacket(9));
  expect(stray.waiting).toEqual([]);
});

test('early media is heard, and another fork may still answer', async () => {
  const { openInbox, phone, peer } = await startRig();
  const ringer = openInbox();
  const call = phone.dial(peer.uri);
  const invite = await peer.next(/^INVITE/);
  const early = sdpOf(PEER, `m=audio ${ringer.port} RTP/AVP 8`, 'a=rtcp-mux');
  await peer.respond(invite, '183 Session Progress', early, { tag: 'ringer' });

  const heard = once(call.media, 'rtp');
  await ringer.send(rtpPacket(1, 5, 8), (await ringer.take()).from.port);
  await heard;
  expect(call.media.codecs).toMatchObject([{ name: 'PCMA' }]);

  await peer.respond(invite, '200 OK', peer.sdp());
  await call.established;
  expect(call.media).toMatchObject({ peer: { port: peer.rtp.port }, codecs: [{ name: 'PCMU' }] });
});

test('we hold and resume, and a refused hold changes nothing', async () => {
  const { peer, connect } = await startRig();
  const { call } = await connect();
  const step = async (change: Promise<void>, status: string, answer = '') => {
    const invite = await peer.next(/^INVITE/);
    await peer.respond(invite, status, answer);
    const outcome = await change.catch(({ message }) => message);
    return [audioOf(invite.body).direction, call.media.direction, outcome];
  };
  expect(await step(call.hold(), '488 No')).toEqual([
    'sendonly',
    'sendrecv',
    'the re-INVITE got 488 No.',
  ]);
  expect(audioOf((await peer.request('INVITE', peer.sdp())).body).direction).toBe('sendrecv');
  expect(await step(call.hold(), '200 OK', peer.sdp('a=recvonly'))).toEqual([
    'sendonly',
    'sendonly',
    undefined,
  ]);
  expect(await step(call.resume(), '200 OK', peer.sdp())).toEqual([
    'sendrecv',
    'sendrecv',
    undefined,
  ]);
});

test('the peer holds, moves and asks for an offer, and a bad re-INVITE changes nothing', async () => {
  const { openInbox, peer, connect } = await startRig();
  const { call } = await connect();
  const held = await peer.request('INVITE', peer.sdp('a=sendonly'));
  expect(audioOf(held.body).direction).toBe('recvonly');
  expect(call.media.send(rtpPacket(1))).toBe(false);

  const elsewhere = openInbox();
  const moved = sdpOf(PEER, `m=audio ${elsewhere.port} RTP/AVP 0`, 'a=rtcp-mux');
  const offer = await peer.request('INVITE', '', { ack: moved });
  expect(audioOf(offer.body)).toMatchObject({ direction: 'sendrecv', formats: ['0', '8', '101'] });
  await elsewhere.take();

  expect((await peer.request('INVITE', 'v=0\r\nm=audio x')).status).toBe(488);
  call.media.send(rtpPacket(2));
  expect((await elsewhere.take(isMedia)).packet).toEqual(rtpPacket(2));
});

test("an answer mirrors the offer's streams and payload numbers", async () => {
  const codecs = [
    { payloadType: 111, name: 'opus', clockRate: 48_000, channels: 2, parameters: 'stereo=0' },
    { payloadType: 101, name: 'telephone-event', clockRate: 8000 },
  ];
  const { phone, peer } = await startAnsweringRig({ codecs });
  const audio = [
    `m=audio ${peer.rtp.port} RTP/AVP 0 101 96`,
    'a=rtcp-mux',
    'a=rtpmap:101 OPUS/48000/2',
    'a=fmtp:101 stereo=1',
  ];
  const { body } = await peer.call(sdpOf(PEER, 'm=video 9 RTP/AVP 97', ...audio));
  expect(readSdp(body)).toMatchObject([
    { kind: 'video', port: 0 },
    { formats: ['101'], attributes: expect.arrayContaining(['fmtp:101 stereo=0']) },
  ]);
  expect(phone.calls[0].media.codecs).toMatchObject([{ payloadType: 101, parameters: 'stereo=1' }]);
});

test('bad SDP or SIP never rings, and the next call works', async () => {
  const { phone, peer, rings } = await startAnsweringRig();
  const offers = [
    'nonsense',
    'v=0\r\nm=audio 4000 RTP/AVP 0\r\n',
    sdpOf(PEER),
    sdpOf(PEER, 'm=audio 99999 RTP/AVP 0'),
    sdpOf(PEER, 'm=audio 0 RTP/AVP 0'),
    sdpOf(PEER, 'm=audio 4000 RTP/SAVP 0'),
    sdpOf(PEER, 'm=audio 4000 RTP/AVP 18'),
    sdpOf(PEER, 'm=audio 4000 RTP/AVP 0', 'c=IN IP6 ::1'),
    sdpOf(PEER, 'm=audio 4000 RTP/AVP 0', 'a=rtcp:x'),
    sdpOf('10.0.0.256', 'm=audio 4000 RTP/AVP 0'),
    sdpOf(PEER, ...Array(17).fill('m=audio 4000 RTP/AVP 0')),
  ];
  for (const offer of offers) expect((await peer.call(offer)).status, offer).toBe(488);
  expect((await peer.call('hello', { type: 'text/plain' })).status).toBe(415);
  const via = 'Via: SIP/2.0/UDP 127.0.0.1:9;rport;branch=z9hG4bK1';
  for (const text of ['\0\xff', 'INVITE', `INVITE sip:alice@127.0.0.1 SIP/2.0\r\n${via}\r\n\r\n`]) {
    await peer.rtp.send(text, phone.signalling.advertised.port);
  }
  expect(rings).not.toHaveBeenCalled();
  expect((await peer.call(peer.sdp())).status).toBe(200);
});

test('an INVITE without an offer gets ours', async () => {
  const { phone, peer } = await startAnsweringRig();
  const { body } = await peer.call('', { ack: peer.sdp() });
  expect(audioOf(body).formats).toEqual(['0', '8', '101']);
  await peer.rtp.take();
  expect(phone.calls[0].media.direction).toBe('sendrecv');
});

test('a call that ends while its answer waits for STUN leaves nothing behind', async () => {
  const { network, phone, peer } = await startAnsweringRig();
  await peer.call(peer.sdp('a=rtcp-mux'));
  const [call] = phone.calls;
  network.meddle = (packet) => (isStun(packet) ? [] : [packet]);
  // Without rtcp-mux there is a new socket to look up.
  const reinvite = peer.request('INVITE', peer.sdp());
  await wait(50);
  expect(phone.attachments).toHaveLength(3);
  await peer.request('BYE');
  await Promise.all([reinvite, call.ended]);
  expect(phone.attachments).toEqual([phone.signalling.stun]);
});

test('a REFER is not followed unless the host asks for it', async () => {
  const { phone, peer, connect } = await startRig();
  await connect();
  const response = await peer.request('REFER', '', { headers: [`Refer-To: <${peer.uri}>`] });
  expect([response.status, phone.calls.length]).toEqual([603, 1]);
});

test('two phones talk over IPv6', async () => {
  const { network, addPhone } = await startRig();
  const start = (user: string, address: string) =>
    addPhone(network.host(address), {
      uri: `${user}@[${address}]`,
      stunServers: [],
      localPort: 5060,
    });
  const [alice, bob] = [await start('alice', '2001:db8::1'), await start('bob', '2001:db8::2')];
  bob.on('call', (call) => {
    call.media.on('rtp', (packet) => call.media.send(packet));
    call.answer();
  });
  const call = alice.dial(`sip:bob@[2001:db8::2]:${bob.signalling.local.port}`);
  await call.established;
  call.media.send(rtpPacket(1));
  expect(await once(call.media, 'rtp')).toEqual([rtpPacket(1), bob.calls[0].media.advertised?.rtp]);
  await call.hangUp();
});

test('callers get 486 when nobody listens, and past maxCalls', async () => {
  const { phone, peer } = await startRig({ maxCalls: 1 });
  expect((await peer.call(peer.sdp())).status).toBe(486);
  phone.on('call', (call) => call.answer());
  expect((await peer.call(peer.sdp())).status).toBe(200);
  expect((await peer.call(peer.sdp())).status).toBe(486);
});

test.each([
  ['486 Busy Here', '', 'the call was not answered: 486 Busy Here.'],
  ['200 OK', sdpOf(PEER, 'm=audio 9 RTP/AVP 18'), 'has none of our codecs (PCMU/8000, PCMA/8000)'],
])('a call that gets %s fails with the reason', async (status, body, reason) => {
  const { phone, peer } = await startRig();
  const call = phone.dial(peer.uri);
  await peer.respond(await peer.next(/^INVITE/), status, body);
  await expect(call.established).rejects.toMatchObject({
    code: 'CALL_FAILED',
    message: expect.stringContaining(reason),
  });
  expect(phone.calls).toEqual([]);
});

test('hanging up while it rings cancels the call', async () => {
  const { phone, peer } = await startRig();
  const call = phone.dial(peer.uri);
  const invite = await peer.next(/^INVITE/);
  await peer.respond(invite, '180 Ringing');
  const hungUp = call.hangUp();
  await peer.respond(await peer.next(/^CANCEL/), '200 OK');
  await peer.respond(invite, '487 Request Terminated');
  await hungUp;
  await expect(call.established).rejects.toThrow('hung up before it was answered');
});

test("sip.js's own Inviter works, with its modifiers", async () => {
  const { phone, peer } = await startRig();
  const inviter = new Inviter(phone.userAgent, UserAgent.makeURI(peer.uri) as never);
  const addPtime = async ({ type, sdp }) => ({ type, sdp: `${sdp}a=ptime:30\r\n` });
  await inviter.invite({ sessionDescriptionHandlerModifiers: [addPtime] });
  const invite = await peer.next(/^INVITE/);
  expect(audioOf(invite.body)).toMatchObject({ address: PUBLIC });
  expect(audioOf(invite.body).attributes).toContain('ptime:30');
  await peer.respond(invite, '200 OK', peer.sdp());
  await phone.callOf(inviter).established;
  expect(phone.callOf(inviter).media.send(rtpPacket(1))).toBe(true);
});

test('close leaves no socket or mapping, whatever the calls are doing', async () => {
  const gateway = fakeGateway({ address: PUBLIC });
  const findGateway = async () => gateway;
  const { network, phone, peer, connect } = await startRig({
    nat: { mapping: 'apdm', filtering: 'eif' },
    findGateway,
  });
  await wait(5000);
  await connect();
  expect(gateway.open.size).toBe(2);
  const justDialled = phone.dial(peer.uri);
  await phone.close();
  await justDialled.ended;
  expect([network.openSockets, justDialled.endReason]).toEqual([0, 'closed']);
  expect(gateway.open.size).toBe(0);
  expect(gateway.close).toHaveBeenCalledOnce();
  expect(() => phone.dial(peer.uri)).toThrow('the phone is closed.');
});

test.each([
  [{ codecs: [] }, 'at least one voice codec'],
  [{ codecs: [{ payloadType: 72, name: 'x', clockRate: 8000 }] }, 'needs a payloadType'],
  [{ codecs: [{ payloadType: 0, name: 'x\r\na=y', clockRate: 8000 }] }, 'needs a name'],
  [{ gateway: 'my router' }, 'gateway must be an IP address'],
])('refuses the option %j', async (options, message) => {
  await expect(startRig(options)).rejects.toThrow(message);
});

test.each(['', 'bob smith', 'sip:bob@127.0.0.1\r\nX: y'])('refuses to dial %j', async (target) => {
  const { phone } = await startRig();
  expect(() => phone.dial(target)).toThrow('Write it like sip:bob@example.org');
});

test("closing as soon as a call has ended still answers the peer's BYE", async () => {
  const { phone, peer, connect } = await startRig();
  const { call } = await connect();
  call.session.stateChange.addListener(() => void phone.close());
  expect((await peer.request('BYE')).status).toBe(200);
});

test('closing as soon as a call is refused still acknowledges the 486', async () => {
  const { phone, peer } = await startRig();
  const closed = phone.dial(peer.uri).established.catch(() => phone.close());
  await peer.respond(await peer.next(/^INVITE/), '486 Busy Here');
  await closed;
  expect((await peer.next(/^ACK/)).header('CSeq')).toMatch(/ACK$/);
});

test('a caller who requires 100rel gets no audio before the answer', async () => {
  const { phone, peer } = await startRig();
  const ringing = once(phone, 'call');
  const answered = peer.call(peer.sdp(), { headers: ['Require: 100rel'] });
  const [call] = await ringing;
  expect(await peer.next(/^SIP\/2.0 18/)).toMatchObject({ status: 180, body: '' });
  expect(call.media.send(rtpPacket(1))).toBe(false);
  await call.answer();
  expect(audioOf((await answered).body).direction).toBe('sendrecv');
  expect(call.media.send(rtpPacket(1))).toBe(true);
});

test('a call that cannot be sent fails with the cause, and not with a made-up 503', async () => {
  const { phone, peer } = await startRig();
  await expect(phone.dial(`${peer.uri};transport=sctp`).established).rejects.toMatchObject({
    code: 'CALL_FAILED',
    message: expect.stringMatching(/^the call could not be placed: .*only UDP, TCP and TLS/),
    cause: { code: 'INVALID_ARGUMENT' },
  });
});
