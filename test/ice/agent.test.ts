import { describe, expect, test } from 'vitest';
import {
  MAX_CANDIDATES_PER_TYPE,
  MAX_CHECKS_PER_PAIR,
  MAX_PAIRS,
  MAX_PEER_REFLEXIVE,
} from '../../lib/ice/checklist.js';
import { readIce } from '../../lib/ice/index.js';
import { endpointOf } from '../../lib/net/endpoint.js';
import { bindingMessage } from '../../lib/stun/binding.js';
import { decode, encode, type StunMessage } from '../../lib/wire/index.js';
import { Scene, type Side, sdpOf } from './scene.js';

const PEER = endpointOf({ address: '203.0.113.50', port: 4000 });
const PASSWORD = 'the-password-of-the-peer';
const peerSdp = (...more: string[]) => readIce(['ice-ufrag:peer', `ice-pwd:${PASSWORD}`, ...more]);
const candidateAt = ({ address, port }: { address: string; port: number }, priority = 100) =>
  `candidate:${port} 1 udp ${priority} ${address} ${port} typ host`;

/** Our agent behind a full-cone NAT, and a scripted peer on the internet. */
async function scripted(controlling: boolean) {
  const scene = new Scene();
  const side = await scene.side(scene.site({ filtering: 'eif' }), { controlling, relay: false });
  const ours = side.candidates[0][1].endpoint;
  const received: StunMessage[] = [];
  /** Answers checks at an endpoint, with a password or unsigned. */
  const answerAt = (here: typeof PEER, password: string | undefined, error?: number) =>
    scene.world.listen(here, (packet, from) => {
      const { message } = decode(packet) as { message: StunMessage };
      received.push(message);
      if (message.class !== 'request') return;
      const reply = error
        ? { ...message, class: 'error', attributes: { errorCode: { code: error, reason: '' } } }
        : { ...message, class: 'success', attributes: { xorMappedAddress: from } };
      const credentials = password ? { password } : undefined;
      scene.world.sendFromOutside(encode(reply, { credentials }), here, from);
    });
  const check = (
    from: typeof PEER,
    attributes = {},
    password = side.agent.description.password,
  ) => {
    const username = `${side.agent.description.ufrag}:peer`;
    const request = bindingMessage('request', { username, priority: 1, ...attributes });
    const credentials = password ? { password } : undefined;
    scene.world.sendFromOutside(encode(request, { credentials, fingerprint: true }), from, ours);
  };
  return { clock: scene.clock, agent: side.agent, side, received, answerAt, check };
}

const states = (...sides: Side[]) => sides.map(({ agent }) => agent.state);

describe('only the right password counts', () => {
  test.each([
    ['a wrong password', {}, 'wrong', 401],
    ['a wrong ufrag', { username: 'other:peer' }, undefined, 401],
    ['no signature', {}, '', 400],
  ])('a check with %s is refused and changes nothing', async (_, attributes, password, code) => {
    const { clock, agent, received, answerAt, check } = await scripted(false);
    answerAt(PEER, PASSWORD);
    agent.setRemote(peerSdp());
    check(PEER, { useCandidate: true, iceControlled: 0n, ...attributes }, password);
    await clock.advance(1000);
    expect(received.map((message) => message.attributes.errorCode?.code)).toEqual([code]);
    expect([agent.selected(1), agent.isVerified(1, PEER), agent.controlling]).toEqual([
      undefined,
      false,
      false,
    ]);
  });

  test.each(['wrong', undefined])('an answer signed with %s makes no pair', async (password) => {
    const { clock, agent, answerAt } = await scripted(true);
    answerAt(PEER, password);
    agent.setRemote(peerSdp(candidateAt(PEER)));
    await clock.advance(9000);
    expect([agent.state, agent.selected(1)]).toEqual(['failed', undefined]);
  });
});

describe('roles', () => {
  test.each([true, false])('are settled when both start with controlling %s', async (role) => {
    const scene = new Scene();
    const [a, b] = await scene.pair({}, {}, { controlling: role });
    await scene.negotiate(a, b, 0);
    await scene.clock.advance(1000);
    expect(states(a, b)).toEqual(['completed', 'completed']);
    expect(a.agent.controlling).toBe(!b.agent.controlling);
  });

  test('the lower tie-breaker gets 487, and the higher takes over', async () => {
    const { clock, agent, received, answerAt, check } = await scripted(true);
    answerAt(PEER, PASSWORD);
    check(PEER, { iceControlling: 0n });
    await clock.advance(100);
    expect([received[0].attributes.errorCode.code, agent.controlling]).toEqual([487, true]);
    check(PEER, { iceControlling: 2n ** 64n - 1n });
    await clock.advance(100);
    expect([received[1].class, agent.controlling]).toEqual(['success', false]);
  });

  test('with an ice-lite peer we nominate, even as the answerer', async () => {
    const { clock, agent, received, answerAt } = await scripted(false);
    answerAt(PEER, PASSWORD);
    agent.setRemote(peerSdp('ice-lite', candidateAt(PEER)));
    await clock.advance(100);
    expect(agent.state).toBe('completed');
    expect(received.map(({ attributes }) => attributes.useCandidate)).toEqual([undefined, true]);
  });

  test("an aggressive peer's relay is checked only after a head start for the rest", async () => {
    const { clock, agent, received, answerAt } = await scripted(false);
    answerAt(PEER, PASSWORD);
    agent.setRemote(peerSdp(candidateAt(PEER).replace('host', 'relay')));
    await clock.advance(250);
    expect(received).toEqual([]);
    await clock.advance(100);
    expect(agent.selected(1).isRelayed).toBe(true);
  });

  test('of the pairs that an aggressive peer nominates, the best is used', async () => {
    const { clock, agent, answerAt, check } = await scripted(false);
    const better = { ...PEER, port: 4002 };
    agent.setRemote(peerSdp(candidateAt(PEER), candidateAt(better, 200)));
    for (const endpoint of [PEER, better]) {
      answerAt(endpoint, PASSWORD);
      check(endpoint, { useCandidate: true });
      await clock.advance(500);
      expect([agent.state, agent.selected(1).remote]).toEqual(['completed', endpoint]);
    }
  });
});

describe('limits', () => {
  test('pairs are bounded, however many sources and candidates the peer has', async () => {
    const { clock, agent, received, answerAt, check } = await scripted(false);
    agent.setRemote(peerSdp());
    for (let port = 5000; port < 5100; port++) {
      answerAt({ ...PEER, port }, PASSWORD);
      check({ ...PEER, port });
    }
    await clock.advance(3000);
    expect(received.filter((message) => message.class === 'request')).toHaveLength(
      MAX_PEER_REFLEXIVE,
    );
    received.length = 0;
    for (let port = 6000; port < 6000 + 2 * MAX_PAIRS; port++) {
      answerAt({ ...PEER, port }, PASSWORD);
      agent.setRemote(peerSdp(candidateAt({ ...PEER, port })));
    }
    await clock.advance(2000);
    const checks = received.filter((message) => message.class === 'request');
    expect(checks.length).toBeLessThanOrEqual(MAX_PAIRS);
  });

  test('many private host candidates crowd out neither a public one nor the relay', async () => {
    const { clock, agent, side } = await scripted(true);
    const sent: string[] = [];
    Object.assign(side.candidates[0][0].path, { send: (_, to) => sent.push(to.address) });
    const hosts = Array.from({ length: 99 }, (_, i) =>
      candidateAt({ address: `172.17.0.${i}`, port: 1 }),
    );
    const relay = 'candidate:2 1 udp 1 192.0.2.1 1 typ relay';
    agent.setRemote(peerSdp(...hosts, candidateAt(PEER), relay));
    await clock.advance(2000);
    expect(new Set(sent).size).toBe(MAX_CANDIDATES_PER_TYPE + 1);
    expect(sent).toEqual(expect.arrayContaining([PEER.address, '192.0.2.1']));
  });

  test('a peer that answers 487 for ever is given up', async () => {
    const { clock, agent, received, answerAt } = await scripted(true);
    answerAt(PEER, PASSWORD, 487);
    agent.setRemote(peerSdp(candidateAt(PEER)));
    await clock.advance(9000);
    expect([agent.state, received.length]).toEqual(['failed', MAX_CHECKS_PER_PAIR]);
  });

  test('candidates cannot aim checks at this host, its link or a group', async () => {
    const { clock, agent, side } = await scripted(true);
    const sent: unknown[] = [];
    Object.assign(side.candidates[0][0].path, { send: (_, to) => sent.push(to) });
    const addresses = ['127.0.0.1', '169.254.1.1', '224.0.0.1', '0.0.0.0', '::1', PEER.address];
    agent.setRemote(peerSdp(...addresses.map((address) => candidateAt({ address, port: 4000 }))));
    await clock.advance(90);
    expect(sent).toEqual([PEER]);
  });
});

describe('a call', () => {
  async function connected(options = {}) {
    const scene = new Scene();
    const [a, b] = await scene.pair({ lifetime: 20_000 }, {}, { relay: false, ...options });
    await scene.negotiate(a, b);
    await scene.clock.advance(1000);
    return { scene, a, b };
  }

  test('stays open in silence, is disconnected without answers, and stops after 30 s', async () => {
    const { scene, a, b } = await connected();
    await scene.clock.advance(600_000);
    expect(await scene.hearEachOther(a, b)).toBe(true);
    b.agent.close();
    await scene.clock.advance(16_000);
    expect([a.agent.state, !!a.agent.selected(1)]).toEqual(['disconnected', true]);
    await scene.clock.advance(14_100);
    expect([a.agent.state, a.agent.selected(1)]).toEqual(['failed', undefined]);
    await scene.clock.advance(100);
    expect(scene.clock.pendingTimers).toBe(0);
  });

  test('names only the nominated pair in later SDP, which restarts nothing', async () => {
    const { scene, a, b } = await connected();
    const { local, remote } = a.agent.selected(1);
    expect(a.agent.advertised(1)).toEqual(local.endpoint);
    expect(a.agent.description).toMatchObject({
      candidates: [{ endpoint: local.endpoint }],
      remoteCandidates: [remote],
    });
    expect(b.agent.isRestart(sdpOf(a))).toBe(false);
    await scene.negotiate(a, b);
    expect(states(a, b)).toEqual(['completed', 'completed']);
  });

  test('finds a new path by a restart, after a change of address', async () => {
    const { scene, a, b } = await connected();
    a.site.nat.restart('198.51.100.99');
    expect(await scene.hearEachOther(a, b)).toBe(false);
    a.agent.restart(await a.gather());
    expect(b.agent.isRestart(sdpOf(a))).toBe(true);
    b.agent.restart(b.candidates);
    await scene.negotiate(a, b);
    await scene.clock.advance(1000);
    expect(states(a, b)).toEqual(['completed', 'completed']);
    expect(await scene.hearEachOther(a, b)).toBe(true);
  });

  test('keeps its audio through a restart, and through one that is refused', async () => {
    const { scene, a, b } = await connected();
    const before = a.agent.description;
    a.agent.restart(a.candidates);
    await scene.clock.advance(40_000);
    a.agent.cancelRestart();
    expect([a.agent.description, ...states(a, b)]).toEqual([before, 'completed', 'completed']);
    for (const side of [a, b]) side.agent.restart(side.candidates);
    await scene.negotiate(a, b, 0);
    expect([a.agent.state, await scene.hearEachOther(a, b)]).toEqual(['checking', true]);
  });

  test('drops the second component once rtcp-mux is agreed', async () => {
    const scene = new Scene();
    const [a, b] = await scene.pair({}, {}, { components: 2, relay: false });
    b.agent.setRemote(sdpOf(a), 1);
    a.agent.setRemote(sdpOf(b), 1);
    await scene.clock.advance(1000);
    expect([...states(a, b), a.agent.selected(2)]).toEqual(['completed', 'completed', undefined]);
  });

  test('hears early media, and follows the fork that answers', async () => {
    const scene = new Scene();
    const [a, first] = await scene.pair({ filtering: 'eif' }, {}, { relay: false });
    const second = await scene.side(scene.site(), { controlling: false, relay: false });
    const answers = [sdpOf(first), sdpOf(second)];
    for (const fork of [first, second]) fork.agent.setRemote(sdpOf(a));
    await scene.clock.advance(100);
    expect(await scene.hears(a, first)).toBe(true);
    for (const i of [0, 1, 0]) {
      const [chosen, other] = i === 0 ? [first, second] : [second, first];
      a.agent.setRemote(answers[i]);
      expect(a.agent.selected(1)).toBeUndefined();
      await scene.clock.advance(1000);
      expect(states(a, chosen)).toEqual(['completed', 'completed']);
      expect(await scene.hearEachOther(a, chosen)).toBe(true);
      expect(await scene.hears(a, other)).toBe(false);
    }
  });

  test.each([0, 15, 100, 1000])('leaves no timer when closed after %i ms', async (time) => {
    const scene = new Scene();
    const [a, b] = await scene.pair({}, {}, { components: 2, relay: false });
    await scene.negotiate(a, b, 0);
    await scene.clock.advance(time);
    for (const side of [a, b]) side.agent.close();
    await scene.clock.advance(50);
    expect([scene.clock.pendingTimers, ...states(a, b)]).toEqual([0, 'closed', 'closed']);
  });
});
