import { type Clock, systemClock } from '../base/clock.js';
import { codeOf, invalidArgument } from '../base/errors.js';
import { warnOfUnknownOptions } from '../base/unknown-options.js';
import { parseAddress } from '../net/address.js';
import type { Endpoint } from '../net/endpoint.js';
import type { Protocol } from '../stun/server-name.js';
import { systemNetwork } from '../transport/network.js';
import { type Engine, nodeEngine } from './engine.js';
import { type Interfaces, readInterfaces, requireKnown } from './interfaces.js';
import type { Context, Listener } from './listener.js';
import { type ListenerSpec, planListeners } from './listener-plan.js';
import { ListenerSet } from './listener-set.js';
import { SERVER_OPTIONS, type ServerOptions, type Settings, settingsOf } from './options.js';
import { RateLimiter } from './rate-limiter.js';
import { CountingResponder, emptyServerStats, type ServerStats } from './stats.js';
import { loadTls, TcpListeners } from './tcp-listeners.js';
import { UdpListeners } from './udp-listeners.js';

export interface ServerEndpoint extends Endpoint {
  readonly protocol: Protocol;
}

export interface Server {
  /** What it listens on now: UDP before TCP and TLS, IPv4 before IPv6, and the primary first. */
  readonly endpoints: readonly ServerEndpoint[];
  readonly stats: Readonly<ServerStats>;
  /** Closes the listeners and their connections. Safe to call twice. */
  close(): Promise<void>;
}

/** What the server knows of its host. Tests pass their own. */
export interface ServerHost {
  readonly clock: Clock;
  interfaces(): Interfaces;
}

/** A port that is free on one address and protocol may be taken on the next. */
const TRIES_FOR_FREE_PORTS = 10;

/** Starts a STUN server. It resolves once every listener is open, or fails with none open. */
export function createServer(options: ServerOptions = {}): Promise<Server> {
  return startServer(options, { clock: systemClock, interfaces: readInterfaces });
}

export async function startServer(options: ServerOptions, host: ServerHost): Promise<Server> {
  const { logger, ddp, reuseAddress = false, shared = false } = options;
  const { clock } = host;
  warnOfUnknownOptions(options, SERVER_OPTIONS, logger);
  const settings = settingsOf(options);
  const stats = emptyServerStats();
  // A nonce may come back to another worker or machine, which shares only the time of day.
  const responder = new CountingResponder(options, { ...clock, now: Date.now }, stats);
  const limiter = new RateLimiter({ rateLimit: settings.rateLimit, ddp, clock, stats, logger });
  const context: Context = { responder, limiter, stats, clock, logger, shared };

  const secure = settings.protocols.includes('tls') ? await loadTls(options) : undefined;
  const streams = new TcpListeners(context, settings, secure);
  const datagrams = new UdpListeners(context, await engineOf(settings), reuseAddress);
  const listen = (spec: ListenerSpec): Promise<Listener> =>
    (spec.protocol === 'udp' ? datagrams : streams).listen(spec);

  const picksPorts = [settings.port, settings.altPort, settings.tlsPort].includes(0);
  for (let tries = picksPorts ? TRIES_FOR_FREE_PORTS : 1; ; tries--) {
    const listeners = new ListenerSet({ listen, clock, logger });
    try {
      await fill(listeners, picksPorts ? await withFreePorts(settings) : settings, host);
      return serverOf(listeners, stats);
    } catch (error) {
      await listeners.close();
      if (tries === 1 || codeOf(error) !== 'ADDRESS_IN_USE') throw error;
    }
  }
}

async function engineOf({ engine }: Settings): Promise<Engine> {
  if (engine === 'node') return nodeEngine;
  const { NativeEngine } = await import('./native/engine.js');
  return new NativeEngine();
}

function serverOf(listeners: ListenerSet, stats: ServerStats): Server {
  return {
    get endpoints() {
      return listeners.specs.map(({ local, protocol }) => ({ ...local, protocol }));
    },
    stats,
    close: () => listeners.close(),
  };
}

/** Every listener must know the others' ports before it answers, so they are chosen first. */
async function withFreePorts(settings: Settings): Promise<Settings> {
  const unset = (['port', 'altPort', 'tlsPort'] as const).filter((name) => settings[name] === 0);
  const probes = await Promise.all(
    unset.map(async (name) => {
      const port = await systemNetwork.open({ family: 'IPv4', address: '127.0.0.1' }, () => {});
      return { name, port };
    }),
  );
  await Promise.all(probes.map(({ port }) => port.close()));
  const picked = probes.map(({ name, port }) => [name, port.local.port]);
  return { ...settings, ...Object.fromEntries(picked) };
}

async function fill(listeners: ListenerSet, settings: Settings, host: ServerHost): Promise<void> {
  const interfaces = host.interfaces();
  requireKnown('address', settings.names.address, interfaces);
  requireKnown('altAddress', settings.names.altAddress, interfaces);
  const specs = planListeners(settings, interfaces);
  for (const family of settings.families) {
    if (specs.some(({ local }) => local.family === family)) continue;
    throw invalidArgument(`\`family\` asks for ${family}, but \`address\` has no such address.`);
  }

  const isBasic = settings.mode === 'basic';
  const literals = settings.names.address.map(parseAddress);
  for (const spec of specs) {
    await listeners.open(spec).catch((error: Error) => {
      // An interface lists a new IPv6 address for a second or two before it can be bound.
      const mayFollow = isBasic && !literals.includes(spec.local.address);
      if (!mayFollow || codeOf(error.cause) !== 'EADDRNOTAVAIL') throw error;
    });
  }
  if (!isBasic || !interfaces) return;
  listeners.follow(() => {
    const current = host.interfaces();
    return current && planListeners(settings, current);
  });
}
