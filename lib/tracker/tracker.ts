import { EventEmitter } from 'node:events';
import { networkInterfaces } from 'node:os';
import { onAbort, throwIfAborted } from '../base/abort.js';
import { waitAtMost } from '../base/clock.js';
import { StunmuxError } from '../base/errors.js';
import { warnOfUnknownOptions } from '../base/unknown-options.js';
import { findGateway } from '../gateway/find.js';
import { FAMILIES, type Family } from '../net/endpoint.js';
import { emptyStats, type StunStats } from '../stun/stats.js';
import { systemPlatform } from '../transport/platform.js';
import { bestAddress } from './best.js';
import { boundSocketOf } from './bound-socket.js';
import { entryOf } from './entry.js';
import type { ReflexiveSource } from './reflexive/source.js';
import { RunningSource } from './running-source.js';
import { type Settings, settingsOf, type TrackerPlatform } from './settings.js';
import { difference, distinctAddresses, NOTHING, snapshotOf } from './snapshot.js';
import { sourcesOf } from './sources/configured.js';
import { manualSource } from './sources/manual.js';
import type {
  AddressListener,
  AddressSource,
  BoundSocket,
  ManualAddress,
  OpenSocket,
  ServerStatus,
  Subscription,
  TrackedAddress,
  Tracker,
  TrackerEvents,
  TrackerOptions,
} from './types.js';
import { View } from './view.js';

/** Peers may be the ones who supply manual addresses. */
const MAX_SOURCES = 256;
/** The `stop` of a program's own source may never end. */
const CLOSE_TIMEOUT_MS = 5000;

const TRACKER_OPTIONS = {
  servers: true,
  attachment: true,
  http: true,
  manual: true,
  gateway: true,
  interfaces: true,
  sources: true,
  family: true,
  allowPrivate: true,
  interval: true,
  scanInterval: true,
  dnsInterval: true,
  timeout: true,
  expiry: true,
  signal: true,
  logger: true,
} satisfies Record<keyof TrackerOptions, true>;

/** Follows every address of this host. Listeners that are added at once miss no event. */
export function trackAddresses(options: TrackerOptions = {}): Tracker {
  warnOfUnknownOptions(options, TRACKER_OPTIONS, options.logger);
  const platform = { ...systemPlatform, interfaces: networkInterfaces, findGateway };
  return new LiveTracker(platform, options);
}

/** Merges the sources into one set, and tells each listener what changed for it. */
export class LiveTracker extends EventEmitter<TrackerEvents> implements Tracker {
  readonly ready: Promise<void>;
  readonly #settings: Settings;
  readonly #reflexive: ReflexiveSource | undefined;
  readonly #sources = new Set<RunningSource>();
  readonly #views = new Set([new View((event, one) => guarded(() => this.emit(event, one)))]);
  readonly #stopListening: () => void;
  #best: Partial<Record<Family, string | undefined>> = {};
  #snapshot = NOTHING;
  #isPublishing = false;
  #isStale = false;
  #closing: Promise<void> | undefined;
  #onReady = (): void => {};

  constructor(platform: TrackerPlatform, options: TrackerOptions) {
    super();
    throwIfAborted(options.signal);
    const settings = settingsOf(platform, options);
    const { sources, reflexive } = sourcesOf(settings);
    this.#settings = settings;
    this.#reflexive = reflexive;
    const starting = sources.map((source) => this.#register(source));
    this.ready = new Promise((resolve) => {
      this.#onReady = resolve;
    });
    queueMicrotask(() => void Promise.all(starting.map((one) => one.start())).then(this.#onReady));
    this.#stopListening = onAbort(settings.signal, () => void this.close());
  }

  get addresses(): TrackedAddress[] {
    return distinctAddresses(this.#snapshot);
  }

  get servers(): ServerStatus[] {
    return this.#reflexive?.servers ?? [];
  }

  get stats(): StunStats {
    return this.#reflexive?.stats ?? emptyStats();
  }

  best(family = this.#settings.family ?? 'IPv4'): string | undefined {
    return this.#best[family];
  }

  subscribe(socket: BoundSocket | OpenSocket, listener: AddressListener): Subscription {
    this.#requireOpen();
    const bound = boundSocketOf(socket);
    const view = new View((event, tracked) => guarded(() => listener(event, tracked)), bound);
    this.#views.add(view);
    this.#withoutPublishing(() => view.apply({ removed: NOTHING, added: this.#snapshot }));
    return {
      get addresses() {
        return view.addresses;
      },
      close: () => {
        view.close();
        this.#views.delete(view);
      },
    };
  }

  add(address: ManualAddress): () => void {
    this.#requireOpen();
    const running = this.#register(manualSource(address, this.#settings));
    void running.start();
    return () => {
      void running.stop();
      if (this.#sources.delete(running)) this.#publish();
    };
  }

  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  async #shutDown(): Promise<void> {
    this.#stopListening();
    for (const view of this.#views) view.close();
    this.#views.clear();
    this.#onReady();
    const stopped = Promise.all([...this.#sources].map((running) => running.stop()));
    await waitAtMost(this.#settings.platform.clock, CLOSE_TIMEOUT_MS, stopped);
  }

  #requireOpen(): void {
    if (this.#closing) throw new StunmuxError('CLOSED', 'the tracker is closed.');
  }

  #register(source: AddressSource): RunningSource {
    if (this.#sources.size >= MAX_SOURCES) {
      const message = `a tracker takes ${MAX_SOURCES} sources and manual addresses. Remove some.`;
      throw new StunmuxError('LIMIT_EXCEEDED', message);
    }
    const running = new RunningSource(source, {
      family: this.#settings.family,
      onReport: () => this.#publish(),
      onFailure: (error, name) => guarded(() => this.#emitFailure(error, name)),
    });
    this.#sources.add(running);
    return running;
  }

  #emitFailure(error: StunmuxError | undefined, source: string): void {
    if (!error) {
      this.emit('recovery', source);
      return;
    }
    this.#settings.logger?.warn({ source, error: error.message }, 'address source failed');
    this.emit('failure', error, source);
  }

  #publish(): void {
    this.#isStale = true;
    if (this.#isPublishing || this.#closing) return;
    this.#isStale = false;
    this.#withoutPublishing(() => this.#merge());
  }

  /** What a listener adds or removes waits until every listener has the current change. */
  #withoutPublishing(work: () => void): void {
    const wasPublishing = this.#isPublishing;
    this.#isPublishing = true;
    work();
    this.#isPublishing = wasPublishing;
    if (this.#isStale) this.#publish();
  }

  #merge(): void {
    const sources = [...this.#sources];
    const before = this.#best;
    this.#best = {
      IPv4: bestAddress(sources, 'IPv4', before.IPv4),
      IPv6: bestAddress(sources, 'IPv6', before.IPv6),
    };
    const address = this.best();
    const snapshot = snapshotOf(
      sources.flatMap(({ entries, automatic, source }) => [
        ...entries,
        ...(address ? automatic.map((port) => entryOf({ ...port, address }, source.name)) : []),
      ]),
    );
    const changes = difference(this.#snapshot, snapshot);
    this.#snapshot = snapshot;
    // A copy: whoever subscribes meanwhile has the changes already.
    for (const view of [...this.#views]) view.apply(changes);

    for (const family of FAMILIES) {
      const [best, previous] = [this.#best[family], before[family]];
      if (best === previous || this.#closing) continue;
      this.#settings.logger?.info({ best, previous }, 'public address changed');
      guarded(() => this.emit('change', best, previous, family));
    }
  }
}

/** A listener's exception is uncaught, as from any event, but the others are still called. */
function guarded(notify: () => void): void {
  try {
    notify();
  } catch (error) {
    queueMicrotask(() => {
      throw error;
    });
  }
}
