import { createSocket } from 'node:dgram';
import { getEventListeners } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { attach, type TrackerOptions, trackAddresses } from '../../lib/index.js';
import { HOME, listen, NEW, OTHER, Scene, SECOND, show } from './scene.js';

const SIP = { address: '0.0.0.0', port: 5060 };
const IPV4 = ['interface 127.0.0.1:5060', 'interface 10.0.0.2:5060', `stun ${HOME}`];
const IPV6 = ['interface [2001:db8::2]:5060', 'interface [2001:db8::3]:5060'];

test.each([
  [{ address: '0.0.0.0' }, IPV4],
  [{ address: '10.0.0.2' }, IPV4.slice(1)],
  [{ address: '127.0.0.1' }, IPV4.slice(0, 1)],
  [{ address: '::' }, [...IPV4, ...IPV6]],
  [{ address: '::', ipv6Only: true }, IPV6],
  [{ address: '2001:DB8::2' }, IPV6.slice(0, 1)],
])('a subscriber bound to %o gets what can reach it', async (socket, expected) => {
  const scene = new Scene();
  scene.interfaces.eth0.push('2001:db8::2', '2001:db8::3');
  scene.addServer();
  const tracker = await scene.track({ interfaces: true });
  const heard = listen(tracker, { ...socket, port: 5060 });
  expect(heard.sort()).toEqual(expected.map((text) => `+${text}`).sort());
});

test('a subscriber hears each change once, and none after it has closed', async () => {
  const tracker = await new Scene().track({ manual: [HOME] });
  const heard: string[] = [];
  const subscription = tracker.subscribe(SIP, (event, { address }) => {
    heard.push(`${event} ${address}`);
  });
  tracker.add(HOME)();
  tracker.add('2001:db8::1');
  tracker.add(NEW)();
  expect(subscription.addresses.map(show)).toEqual([`manual ${HOME}`]);
  subscription.close();
  tracker.add(OTHER);
  expect(heard).toEqual([`add ${HOME}`, `add ${NEW}`, `remove ${NEW}`]);
});

test('an address that turns out to be another interface is withdrawn from a subscriber', async () => {
  const scene = new Scene();
  const tracker = await scene.track({ interfaces: true, manual: [HOME] });
  const heard = listen(tracker, { ...SIP, address: '10.0.0.2' });
  for (const ppp0 of [[HOME], []]) {
    scene.interfaces.ppp0 = ppp0;
    await scene.clock.advance(15 * SECOND);
  }
  expect(heard.slice(1)).toEqual([`+manual ${HOME}`, `-manual ${HOME}`, `+manual ${HOME}`]);
});

test('a listener may add, subscribe and close without anyone missing an event', async () => {
  const scene = new Scene();
  const tracker = await scene.track();
  let late: string[] = [];
  tracker.prependOnceListener('add', () => {
    tracker.add(NEW);
    late = listen(tracker, SIP);
  });
  tracker.add(HOME);
  expect(scene.events).toEqual([`+manual ${HOME}`, `+manual ${NEW}`]);
  expect(late).toEqual(scene.events);

  tracker.once('add', () => tracker.close());
  tracker.add(OTHER);
  expect(late).toHaveLength(2);
  expect(() => tracker.add(OTHER)).toThrow(/is closed/);
  expect(() => listen(tracker, SIP)).toThrow(/is closed/);
});

test.each([undefined, 0, 15, SECOND, 40 * SECOND])(
  'an abort after %s ms leaves no timer, socket or listener',
  async (delay) => {
    const scene = new Scene();
    scene.addServer();
    scene.addServer().isUp = false;
    const life = new AbortController();
    const { signal } = life;
    const manual = ['pbx.example.org:5060'];
    const tracker = scene.start({ gateway: true, interfaces: true, manual, signal });
    if (delay !== undefined) await scene.clock.advance(delay);
    life.abort();
    const said = scene.events.length + scene.failures.length;
    await tracker.ready;
    // Long enough for the packets under way to land.
    await scene.clock.advance(50);
    expect(scene.clock.pendingTimers + scene.world.openSockets + scene.lan.held.sockets).toBe(0);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    expect(scene.events.length + scene.failures.length).toBe(said);
  },
);

test.each<[object, RegExp]>([
  [{ interval: 0 }, /interval must be a number of milliseconds/],
  [{ expiry: '1h' }, /expiry must be/],
  [{ family: 4 }, /family must be "IPv4" or "IPv6"/],
  [{ sources: 'mine' }, /sources must be an array/],
  [{ servers: ['a b'] }, /no valid name/],
  [{ servers: ['192.0.2.1'], family: 'IPv6' }, /192.0.2.1 cannot be reached over IPv6/],
  [{ http: ['example.org/ip'] }, /is not an http:\/\/ or https:\/\/ URL/],
  [{ http: ['file:///etc/hostname'] }, /is not an http/],
  [{ manual: ['AUTO'] }, /AUTO needs a port/],
  [{ manual: ['0.0.0.0:5060'] }, /no host can have/],
  [{ manual: [`${HOME}:70000`] }, /needs a port from 1 to 65535/],
  [{ manual: [{ external: HOME, localPort: 0 }] }, /localPort must be/],
  [{ manual: [null] }, /a manual address is a text/],
  [{ gateway: { gateway: 'router' } }, /must be a router's IPv4 address/],
  [{ gateway: 'off' }, /must be a router's IPv4 address/],
  [{ sources: [{}] }, /needs a name and a start method/],
])('refuses %j before it starts anything', (options, message) => {
  const scene = new Scene();
  expect(() => scene.start(options as TrackerOptions)).toThrow(message);
  expect(scene.clock.pendingTimers + scene.world.openSockets).toBe(0);
});

test('refuses a socket that is not bound, which a request would bind', () => {
  const socket = createSocket('udp4');
  onTestFinished(() => void socket.close());
  const options = { attachment: attach(socket), servers: ['127.0.0.1'], gateway: false };
  expect(() => trackAddresses(options)).toThrow(/bind the socket/);
});

test("finds this host's loopback interface", async () => {
  const tracker = trackAddresses({ gateway: false });
  await tracker.ready;
  await tracker.close();
  expect(tracker.addresses).toContainEqual({
    address: '127.0.0.1',
    family: 'IPv4',
    port: undefined,
    class: 'loopback',
    source: 'interface',
    identifying: false,
  });
});

test('close does not wait for ever for a source that never stops', async () => {
  const scene = new Scene();
  const stuck = { name: 'stuck', start() {}, stop: () => new Promise<void>(() => {}) };
  const tracker = await scene.track({ sources: [stuck] });
  await scene.clock.run(tracker.close());
  expect(scene.clock.now()).toBeLessThanOrEqual(5 * SECOND);
});
