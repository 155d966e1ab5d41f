import { describe, expect, test } from 'vitest';
import { endpointOf } from '../../lib/net/endpoint.js';
import { Attachment } from '../../lib/stun/attachment.js';
import { allocateRelay } from '../../lib/turn/index.js';
import { SimulatedRelay } from '../support/simulated-relay.js';
import { scene } from './scene.js';

describe('the way to a relay', () => {
  test('is UDP where that works, on the attached socket, and nothing else is opened', async () => {
    const { world, clock, server, stun, allocate, echoes } = scene();
    const relay = await allocate();
    expect(clock.now()).toBe(40);
    expect(relay).toMatchObject({ protocol: 'udp', endpoint: { address: server.address } });
    expect(await echoes(relay)).toBe(5);
    // The same server goes on answering the host's own Binding requests.
    expect(relay.mapped).toEqual((await clock.run(stun.request(relay.server))).mapped);
    await clock.advance(1000);
    expect([world.openSockets, server.allocations]).toEqual([1, 1]);
  });

  test.each(['tcp', 'tls'] as const)('is %s within a second if only that passes', async (only) => {
    const { clock, allocate, echoes } = scene({ protocols: [only] }, { rtt: 100 });
    const relay = await allocate();
    expect(clock.now()).toBeLessThan(1000);
    expect(relay).toMatchObject({ protocol: only, mapped: undefined });
    expect(await echoes(relay, 5, 200)).toBe(5);
  });

  test('stays UDP when its first packets are lost, and the others are released', async () => {
    const { world, clock, server, allocate } = scene();
    world.link.loss = 1;
    clock.after(250, () => Object.assign(world.link, { loss: 0 }));
    expect((await allocate()).protocol).toBe('udp');
    await clock.advance(1000);
    expect([world.openSockets, server.allocations]).toEqual([1, 1]);
  });

  test('passes over dead relays and names that do not exist', async () => {
    const { world, clock, server, allocate } = scene();
    world.dns.set('a.example.org', [server.address]);
    world.srv.set('_turn._udp.example.org', [
      { name: 'a.example.org', port: 3478, priority: 0, weight: 0 },
    ]);
    const dead = Array.from({ length: 10 }, (_, i) => `turn:192.0.2.${i + 1}`);
    const relay = await allocate({ urls: [...dead, 'turn:none.example.org', 'turn:example.org'] });
    expect(relay.protocol).toBe('udp');
    expect(clock.now()).toBeLessThan(500);
  });

  test('follows a redirection, but not into the LAN or in a circle', async () => {
    const { world, server, allocate } = scene();
    const other = new SimulatedRelay(world, '203.0.113.15');
    const at = (address: string) => endpointOf({ address, port: 3478 });
    server.behaviour.redirectTo = at(other.address);
    expect((await allocate()).endpoint.address).toBe(other.address);
    other.behaviour.redirectTo = at(server.address);
    await expect(allocate()).rejects.toThrow(/300.*in a loop/);
    server.behaviour.redirectTo = at('10.0.0.1');
    await expect(allocate()).rejects.toThrow(/300.*not safe/);
  });

  test('is another port while the relay holds on to this one (437)', async () => {
    const { world, clock, server, allocate, echoes } = scene();
    await clock.run((await allocate()).close());
    const [second, third] = [await allocate(), await allocate()];
    expect([second.protocol, second.mapped, server.allocations]).toEqual(['udp', undefined, 2]);
    expect([await echoes(second), await echoes(third)]).toEqual([5, 5]);
    await clock.run(Promise.all([second.close(), third.close()]));
    expect([world.openSockets, server.allocations]).toEqual([1, 0]);
  });

  test.each([
    ['IPv6', '2001:db8::14', undefined, '2001:db8::50'],
    ['IPv6', '2001:db8::14', 'IPv4', '203.0.113.50'],
    ['IPv4', '2001:db8::14', undefined, '203.0.113.50'],
    ['IPv4', '203.0.113.15', 'IPv6', '2001:db8::50'],
  ] as const)('from an %s socket to %s, family %s', async (own, address, family, peerAddress) => {
    const { world, clock, echoes } = scene({}, { host: { IPv4: '10.0.0.2', IPv6: '2001:db8::2' } });
    const otherAddress = address.includes(':') ? '203.0.113.15' : '2001:db8::14';
    const server = new SimulatedRelay(world, address, { otherAddress });
    const port = world.open({ family: own }, (packet, from) => stun.handle(packet, from));
    const stun = new Attachment({ ...port, family: own, release() {} }, {}, world.platform);
    const peer = endpointOf({ address: peerAddress, port: 4000 });
    world.listen(peer, (packet, from) => world.sendFromOutside(packet, peer, from));
    const relay = await clock.run(allocateRelay(stun, { ...server.iceServer, family }));
    expect([relay.protocol, relay.endpoint.family]).toEqual(['udp', peer.family]);
    expect(await echoes(relay, 5, 20, peer)).toBe(5);
  });
});

describe('a failure names its cause, and leaves nothing', () => {
  test.each([
    [{ password: () => 'other' }, {}, 'AUTH_FAILED', /password is wrong/],
    [{ quota: 0 }, {}, 'LIMIT_EXCEEDED', /486.*quota/],
    [{ refuses: { Allocate: 508 } }, {}, 'LIMIT_EXCEEDED', /no free port/],
    [{ refuses: { Allocate: 437 } }, {}, 'STUN_ERROR_RESPONSE', /437/],
    [{}, { family: 'IPv6' }, 'STUN_ERROR_RESPONSE', /does not relay that IP version/],
    [{ protocols: [] }, {}, 'TIMEOUT', /UDP port 3478.*\n.*TCP port 3478.*\n.*TCP port 5349/],
    [{}, { urls: 'turn:none.example.org' }, 'DNS_FAILED', /none\.example\.org/],
    [{}, { urls: 'stun:203.0.113.14' }, 'INVALID_ARGUMENT', /turn: or turns:/],
    [{}, { iceServers: () => Promise.reject(new Error('403')) }, 'SOURCE_FAILED', /function.*403/],
    [{}, { iceServers: () => new Promise(() => {}) }, 'TIMEOUT', /function gave no answer/],
  ])('%o with %o', async (behaviour, options, code, message) => {
    const { world, clock, server, allocate } = scene(behaviour);
    const error = await allocate(options).catch((error) => error);
    expect(error).toMatchObject({ code, message: expect.stringMatching(message) });
    expect(error.message).not.toContain('secret');
    await clock.advance(1000);
    expect([world.openSockets, server.allocations, clock.pendingTimers]).toEqual([1, 0, 0]);
  });

  test('when the caller gives up after the relay has allocated', async () => {
    const { clock, server, allocate } = scene();
    const giveUp = new AbortController();
    clock.after(35, () => giveUp.abort());
    await expect(allocate({ signal: giveUp.signal })).rejects.toMatchObject({ code: 'ABORTED' });
    expect(server.allocations).toBe(1);
    await clock.advance(100);
    expect([server.allocations, clock.pendingTimers]).toEqual([0, 0]);
  });

  test('when STUN is detached', async () => {
    const { clock, server, stun, allocate } = scene();
    await allocate();
    stun.detach();
    await clock.advance(100);
    expect([server.allocations, clock.pendingTimers]).toEqual([0, 0]);
    await expect(allocate()).rejects.toMatchObject({ code: 'CLOSED' });
  });
});
