import assert from 'node:assert/strict';
import { MAX_CANDIDATE_LINES } from '../../../lib/ice/description.js';
import { IceAgent, isIceMismatch, readIce, writeIce } from '../../../lib/ice/index.js';
import { isHostAddress, isPublicAddress } from '../../../lib/net/address.js';
import { type Endpoint, endpointOf } from '../../../lib/net/endpoint.js';
import { Attachment } from '../../../lib/stun/attachment.js';
import { bindingMessage } from '../../../lib/stun/binding.js';
import { Demultiplexer } from '../../../lib/stun/shared-path.js';
import { formatRelayUrl, readIceServers } from '../../../lib/turn/ice-servers.js';
import { allocateRelay } from '../../../lib/turn/index.js';
import { describeWithTurn } from '../../../lib/wire/describe.js';
import { Framer } from '../../../lib/wire/framing.js';
import { MAX_MESSAGE_BYTES } from '../../../lib/wire/header.js';
import { decode, encode, type StunMessage } from '../../../lib/wire/index.js';
import { encodeChannelData } from '../../../lib/wire/turn/channel-data.js';
import { TURN_METHODS, turnMessage } from '../../../lib/wire/turn/messages.js';
import { VirtualClock } from '../../support/virtual-clock.js';
import { World } from '../../support/world.js';
import {
  asRefusal,
  assertPrintable,
  PUNCTUATION,
  REFUSED,
  type Target,
  textFormat,
  unlessRefused,
} from '../target.js';
import { LONG_TERM, STUN } from './stun-seeds.js';

const SERVER = endpointOf({ address: '203.0.113.14', port: 3478 });
const PEER = endpointOf({ address: '203.0.113.50', port: 4000 });
const RELAYED = { ...SERVER, port: 50_000 };
const ID = 'ab'.repeat(12);
const USER = { username: LONG_TERM.username, credential: LONG_TERM.password };
const CHALLENGE = { realm: LONG_TERM.realm, nonce: 'n' };
const RTP = Buffer.alloc(13, 0x80);

const messageIn = (packet: Uint8Array) => (decode(packet) as { message?: StunMessage }).message;
const reply = (values = {}, attributes = {}) =>
  turnMessage('errorCode' in attributes ? 'error' : 'success', 'Allocate', values, attributes, ID);
const refusal = (code: number, more = {}) =>
  reply({}, { errorCode: { code, reason: 'No' }, ...more });
const GRANTED = reply({ relayed: RELAYED, lifetime: 600 }, { xorMappedAddress: PEER });
const DATA = encode(turnMessage('indication', 'Data', { peer: PEER, data: RTP }, {}, ID));

/** A socket on which a relay answers each request at once, as `answer` says. */
function relayThat(answer: (request: StunMessage) => StunMessage | undefined) {
  const { platform, clock } = new World();
  const requests: StunMessage[] = [];
  const send = (packet: Uint8Array, to: Endpoint) => {
    assert(isPublicAddress(to.address), 'a relay has aimed us at a private address');
    const request = messageIn(packet);
    if (request?.class !== 'request') return;
    assert(requests.push(request) < 300, 'a relay makes us loop');
    const response = request.attributes.nonce ? answer(request) : refusal(401, CHALLENGE);
    if (!response) return;
    const { method, transactionId } = request;
    const bytes = unlessRefused(() =>
      encode({ ...response, method, transactionId }, { credentials: LONG_TERM }),
    );
    if (bytes) queueMicrotask(() => stun.handle(bytes, to));
  };
  const stun = new Attachment(
    { family: 'IPv4', local: undefined, send, release() {} },
    {},
    platform,
  );
  const allocating = allocateRelay(stun, { urls: `turn:${SERVER.address}?transport=udp`, ...USER });
  return { stun, clock, allocating };
}

const turnReply: Target = {
  name: 'turn-reply',
  share: 8,
  format: STUN,
  seeds: [
    GRANTED,
    reply({ relayed: endpointOf({ address: '2001:db8::1', port: 1 }), lifetime: 0 }),
    refusal(300, { alternateServer: PEER }),
    ...[401, 438].map((code) => refusal(code, CHALLENGE)),
    ...[400, 403, 437, 486, 508].map((code) => refusal(code)),
  ].map((message) => encode(message)),
  async check(input, dice) {
    const message = messageIn(input);
    if (!message || input.length > 2000) return REFUSED;
    assertPrintable(Object.values(describeWithTurn(message).attributes).join());
    const { Allocate, Refresh, ChannelBind } = TURN_METHODS;
    const method = dice.pick([Allocate, Allocate, Refresh, ChannelBind]);
    const { clock, allocating } = relayThat((request) =>
      request.method === method ? message : GRANTED,
    );
    const relay = await clock.run(allocating).catch(asRefusal);
    if (!(relay instanceof Error)) {
      const { address, port, family } = relay.endpoint;
      assert(isHostAddress(address) && port > 0 && family === 'IPv4', 'an unusable endpoint');
      relay.on('lost', asRefusal).send(RTP, PEER);
      relay.verify();
      await clock.advance(1000);
      await clock.run(relay.close());
    }
    await clock.advance(1000);
    assert(clock.pendingTimers === 0, 'a timer is left');
    return `${method} ${relay instanceof Error && relay.code} ${message.attributes.errorCode?.code}`;
  },
};

let allocated: Promise<{ stun: Attachment; heard: Buffer[] }> | undefined;

async function withChannel() {
  const { stun, clock, allocating } = relayThat(() => GRANTED);
  const relay = await clock.run(allocating);
  const heard: Buffer[] = [];
  relay.on('message', (packet) => heard.push(packet)).send(RTP, PEER);
  return { stun, heard };
}

const channelData: Target = {
  name: 'turn-data',
  share: 40,
  format: { split: (input) => input.match(/.{1,4}/gs) ?? [], join: (parts) => parts.join('') },
  seeds: [
    DATA,
    ...[true, false].map((pad) => encodeChannelData(0x4000, RTP, pad)),
    Buffer.concat([
      encodeChannelData(0x4000, RTP, true),
      DATA,
      encodeChannelData(0x4001, RTP, true),
    ]),
  ],
  async check(input, dice) {
    allocated ??= withChannel();
    const { stun, heard } = await allocated;
    heard.length = 0;
    stun.handle(input, PEER);
    assert(heard.length === 0, 'a packet that is not from the relay was unwrapped');
    stun.handle(input, SERVER);
    assert(heard.length <= 1 && heard.every((packet) => input.includes(packet)), 'invented bytes');
    const isOnChannel = input.length >= 4 && input.readUInt16BE(0) === 0x4000;
    if (isOnChannel) {
      const stated = input.readUInt16BE(2);
      assert(
        heard[0]?.length === (stated + 4 <= input.length ? stated : undefined),
        'wrong length',
      );
    }
    const whole = framesOf(input, () => input.length);
    assert(framesOf(input, () => 1 + dice.below(9)) === whole, 'the chunks of a stream matter');
    return heard.length > 0 ? `${isOnChannel} ${whole.split(',').length}` : REFUSED;
  },
};

function framesOf(stream: Buffer, nextChunk: () => number) {
  const framer = new Framer(MAX_MESSAGE_BYTES, { channelData: true });
  const lengths: number[] = [];
  for (let at = 0, size = 0; at < stream.length; at += size) {
    size = nextChunk();
    const { packets, fault } = framer.push(stream.subarray(at, at + size));
    lengths.push(...packets.map(({ length }) => length));
    if (fault) return `${lengths} ${fault}`;
  }
  return `${lengths}`;
}

/** An agent on a path that notes what is sent. */
function agentOn(clock: VirtualClock, sent: [Uint8Array, Endpoint][]) {
  const path = new Demultiplexer((packet, to) => sent.push([packet, to]));
  const components = [[{ kind: 'host', endpoint: RELAYED, path }]] as const;
  return { path, agent: new IceAgent({ clock, controlling: false, components }) };
}

const CREDENTIALS = 'a=ice-ufrag:peer\na=ice-pwd:asd88fgpdd777uzjYhagZg\n';

const iceCandidates: Target = {
  name: 'ice-candidates',
  share: 25,
  format: textFormat(
    PUNCTUATION,
    'candidate ice-lite ice-mismatch ice-pacing ice-options typ host srflx prflx relay udp tcp 127.0.0.1 :: %eth0 4294967295',
  ),
  seeds: [
    `${CREDENTIALS}a=candidate:1 1 UDP 2130706431 10.0.1.1 8998 typ host\n`,
    `${CREDENTIALS}a=candidate:2 2 udp 1694498815 192.0.2.3 45664 typ srflx raddr 10.0.1.1 rport 8998\n`,
    `a=ice-lite\na=ice-options:ice2\n${CREDENTIALS}a=candidate:R 1 UDP 1 2001:db8::1 1 typ relay\n`,
  ],
  check(input) {
    const ice = readIce(input.toString().split('\n'));
    if (!ice || ice.mismatch) return REFUSED;
    assert(ice.candidates.length <= MAX_CANDIDATE_LINES, 'too many candidates');
    assert.deepEqual(readIce(writeIce(ice))?.candidates, ice.candidates, 'a round trip differs');
    const clock = new VirtualClock();
    const sent: [Uint8Array, Endpoint][] = [];
    const { agent } = agentOn(clock, sent);
    agent.setRemote(ice);
    agent.close();
    assert(
      !sent.some(([, { address }]) => /^(0|127|169\.254|22[4-9])\./.test(address)),
      'aimed inside',
    );
    return `${ice.candidates.map(({ type }) => type).slice(0, 4)} ${isIceMismatch(ice, PEER)}`;
  },
};

const iceCheck: Target = {
  name: 'ice-check',
  share: 12,
  format: STUN,
  seeds: [{ iceControlling: 1n, useCandidate: true }, { iceControlled: 0n }, {}].map((more) =>
    encode({ ...bindingMessage('request', { priority: 1, ...more }), transactionId: ID }),
  ),
  check(input, dice) {
    const message = messageIn(input);
    if (message?.class !== 'request' || input.length > 2000) return REFUSED;
    const sent: [Uint8Array, Endpoint][] = [];
    const { path, agent } = agentOn(new VirtualClock(), sent);
    agent.setRemote(readIce(CREDENTIALS.split('\n')));
    const { ufrag, password } = agent.description;
    const isGenuine = !dice.oneIn(3);
    const attributes = { ...message.attributes, username: `${ufrag}:peer` };
    const credentials = { password: isGenuine ? password : 'wrong' };
    path.offer(input, PEER);
    path.offer(encode({ ...message, attributes }, { credentials }), PEER);
    const hasEffect = agent.isVerified(1, PEER) || agent.controlling;
    agent.close();
    assert(isGenuine || !hasEffect, 'a check with the wrong password counted');
    assert(sent.length <= 3 && sent.every(([, to]) => to === PEER), 'a check is amplified');
    return `${sent.map(([packet]) => messageIn(packet)?.attributes.errorCode?.code)}`;
  },
};

const relayUrl: Target = {
  name: 'relay-url',
  share: 12,
  format: textFormat(PUNCTUATION, 'turn: turns: stun: ?transport= udp tcp @ [ ] //'),
  seeds: ['turn:a.example', 'turns:[2001:db8::1]:443?transport=tcp', 'stun:192.0.2.1:3478'],
  check(input) {
    const read = (urls: string | string[]) => readIceServers([{ urls, ...USER }]).relays;
    const relays = unlessRefused(() => read(input.toString()));
    if (!relays?.length) return REFUSED;
    assert.deepEqual(read(relays.map(formatRelayUrl)), relays, 'a round trip differs');
    return `${relays.map(({ protocol }) => protocol)}`;
  },
};

export const RELAY_TARGETS = [turnReply, channelData, iceCandidates, iceCheck, relayUrl];
