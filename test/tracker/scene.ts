import type { NetworkInterfaceInfo } from 'node:os';
import { onTestFinished } from 'vitest';
import { findGatewayOn } from '../../lib/gateway/find.js';
import {
  type BoundSocket,
  formatEndpoint,
  type TrackedAddress,
  type Tracker,
  type TrackerOptions,
} from '../../lib/index.js';
import { LiveTracker } from '../../lib/tracker/tracker.js';
import { Lan } from '../gateway/lan.js';
import type { RouterBehaviour } from '../gateway/router.js';
import type { ServerBehaviour } from '../support/simulated-server.js';
import { World, type WorldOptions } from '../support/world.js';

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const INTERVAL = 30 * SECOND;
/** The NAT's public address at the start, and some others. */
export const [HOME, NEW, OTHER] = ['198.51.100.1', '198.51.100.2', '203.0.113.9'];

export function show({ address, port, source }: TrackedAddress) {
  return `${source} ${port ? formatEndpoint({ address, port }) : address}`;
}

/** A server that says what `address` gives, whatever it sees. */
export function saying(address: () => string): ServerBehaviour {
  return { reports: (from) => ({ ...from, address: address() }) };
}

/** A tracker in a simulated world, with a record of what it says. */
export class Scene {
  readonly world: World;
  readonly clock;
  readonly lan: Lan;
  interfaces: Record<string, string[]> = { lo: ['127.0.0.1'], eth0: ['10.0.0.2'] };
  readonly events: string[] = [];
  readonly changes: (string | undefined)[] = [];
  readonly failures: string[] = [];
  readonly #servers: string[] = [];

  constructor(options: WorldOptions = {}, router: RouterBehaviour = { external: HOME }) {
    this.world = new World(options);
    this.clock = this.world.clock;
    this.lan = new Lan(router);
  }

  addServer(behaviour: ServerBehaviour = {}) {
    const address = `192.0.2.${this.#servers.length + 1}`;
    this.#servers.push(address);
    return this.world.addServer(address, behaviour);
  }

  findGateway(options = {}) {
    return findGatewayOn({ ...this.lan.platform, clock: this.clock }, options);
  }

  /** Asks the servers that were added, and no other source unless `options` say so. */
  start(options: TrackerOptions = {}) {
    const platform = {
      ...this.world.platform,
      interfaces: () => this.#scan(),
      findGateway: (search: object) => this.findGateway(search),
    };
    const defaults = { servers: this.#servers, gateway: false, interfaces: false };
    const tracker = new LiveTracker(platform, { ...defaults, ...options });
    tracker.on('add', (address) => this.events.push(`+${show(address)}`));
    tracker.on('remove', (address) => this.events.push(`-${show(address)}`));
    tracker.on('change', (best) => this.changes.push(best));
    tracker.on('failure', ({ code }, source) => this.failures.push(`${source} ${code}`));
    tracker.on('recovery', (source) => this.failures.push(`${source} recovered`));
    onTestFinished(() => this.clock.run(tracker.close()));
    return tracker;
  }

  async track(options: TrackerOptions = {}) {
    const tracker = this.start(options);
    await this.clock.run(tracker.ready);
    return tracker;
  }

  #scan() {
    const info = (address: string) =>
      ({ address, scopeid: address.startsWith('fe80') ? 2 : 0 }) as NetworkInterfaceInfo;
    return Object.fromEntries(
      Object.entries(this.interfaces).map(([name, addresses]) => [name, addresses.map(info)]),
    );
  }
}

export function listen(tracker: Tracker, socket: BoundSocket) {
  const heard: string[] = [];
  tracker.subscribe(socket, (event, one) => heard.push((event === 'add' ? '+' : '-') + show(one)));
  return heard;
}
