import { formatEndpoint } from '../../net/endpoint.js';
import type { Packet } from '../../pcap/packet-decoder.js';
import type { Socket } from '../address.js';
import type { Call } from './call.js';
import { Flow } from './flow.js';

/** Some servers take all calls on one port. The latest are the ones that a new flow can be for. */
const MAX_CLAIMS = 16;
const MAX_UNCLAIMED_FLOWS = 10_000;
const MAX_FLOWS_PER_CALL = 64;
const MAX_PORTS_PER_CALL = 256;
/** Only packets made to collide would reach this. */
const MAX_FLOWS_PER_HASH = 16;
/** A table in front of `#byHash`, which takes one memory access where a Map takes four. */
const RECENT_FLOWS = 8192;
const UNCLAIMED_TIMEOUT_MS = 30_000;
/** After this long a silence, a flow that a new call claims is a new flow. */
const REUSE_AFTER_MS = 1000;

/** An endpoint, and the calls whose SDP names it. */
interface Port {
  readonly key: string;
  calls: Call[];
  /** Goes up with each claim, so that a flow notices one at its next packet. */
  version: number;
  flows: number;
}

interface Entry {
  readonly hash: number;
  readonly from: Port;
  readonly to: Port;
  flow: Flow;
  version: number;
  owners: Call[];
}

interface Holdings {
  readonly ports: Set<Port>;
  readonly entries: Set<Entry>;
}

/** Gives each media flow to the calls whose SDP fits it best. */
export class Flows {
  readonly #ports = new Map<string, Port>();
  readonly #byHash = new Map<number, Entry[]>();
  readonly #recent = new Array<Entry | undefined>(RECENT_FLOWS).fill(undefined);
  readonly #unclaimed = new Set<Entry>();
  readonly #holdings = new Map<Call, Holdings>();
  readonly #onUnclaimed: (flow: Flow) => void;

  constructor(onUnclaimed: (flow: Flow) => void) {
    this.#onUnclaimed = onUnclaimed;
  }

  get unclaimedCount(): number {
    return this.#unclaimed.size;
  }

  claim(socket: Socket, call: Call): void {
    const { ports } = this.#holdingsOf(call);
    if (ports.size >= MAX_PORTS_PER_CALL) return;
    const port = this.#portOf(socket);
    if (ports.has(port)) return;
    ports.add(port);
    port.calls = [...port.calls.slice(1 - MAX_CLAIMS), call];
    port.version++;
  }

  flowOf(packet: Packet): Flow {
    const slot = packet.hash & (RECENT_FLOWS - 1);
    let entry = this.#recent[slot];
    if (!entry?.flow.carries(packet)) {
      entry =
        this.#byHash.get(packet.hash)?.find(({ flow }) => flow.carries(packet)) ??
        this.#open(packet);
      this.#recent[slot] = entry;
    }
    if (entry.version !== entry.from.version + entry.to.version) this.#assign(entry, packet);
    return entry.flow;
  }

  /** Forgets a call, and the flows that were its alone. */
  release(call: Call): void {
    const { ports, entries } = this.#holdingsOf(call);
    this.#holdings.delete(call);
    for (const entry of entries) {
      entry.owners = entry.owners.filter((owner) => owner !== call);
      if (entry.owners.length === 0) this.#close(entry);
    }
    for (const port of ports) {
      port.calls = port.calls.filter((other) => other !== call);
      this.#dropIfUnused(port);
    }
  }

  expire(now: number): void {
    for (const entry of this.#unclaimed) {
      if (Math.abs(now - entry.flow.lastTime) > UNCLAIMED_TIMEOUT_MS) this.#close(entry);
    }
  }

  #open(packet: Packet): Entry {
    if (this.#unclaimed.size >= MAX_UNCLAIMED_FLOWS) {
      const oldestHalf = [...this.#unclaimed].slice(0, MAX_UNCLAIMED_FLOWS / 2);
      for (const entry of oldestHalf) this.#close(entry);
    }
    const flow = new Flow(packet);
    const [from, to] = [this.#portOf(flow.source), this.#portOf(flow.destination)];
    from.flows++;
    to.flows++;
    const entry: Entry = { hash: packet.hash, from, to, flow, version: 0, owners: [] };
    const others = this.#byHash.get(entry.hash)?.slice(1 - MAX_FLOWS_PER_HASH) ?? [];
    this.#byHash.set(entry.hash, [...others, entry]);
    this.#unclaimed.add(entry);
    this.#assign(entry, packet);
    return entry;
  }

  #assign(entry: Entry, packet: Packet): void {
    entry.version = entry.from.version + entry.to.version;
    const owners = this.#bestClaimants(entry);
    const isNew = (call: Call): boolean => !entry.owners.includes(call);
    if (!owners.some(isNew)) return;

    const hasEnded = entry.owners.length > 0 && entry.owners.every((call) => call.hasEnded);
    if (hasEnded || packet.time - entry.flow.lastTime > REUSE_AFTER_MS) {
      if (this.#unclaimed.has(entry)) this.#onUnclaimed(entry.flow);
      entry.flow = new Flow(packet);
    }
    this.#unclaimed.delete(entry);
    for (const call of entry.owners) {
      this.#holdingsOf(call).entries.delete(entry);
      call.flows.delete(entry.flow);
    }
    entry.owners = owners;
    for (const call of owners) {
      this.#holdingsOf(call).entries.add(entry);
      call.flows.add(entry.flow);
    }
  }

  #close(entry: Entry): void {
    if (this.#unclaimed.delete(entry)) this.#onUnclaimed(entry.flow);
    this.#recent[entry.hash & (RECENT_FLOWS - 1)] = undefined;
    const others = this.#byHash.get(entry.hash)?.filter((other) => other !== entry) ?? [];
    if (others.length > 0) this.#byHash.set(entry.hash, others);
    else this.#byHash.delete(entry.hash);
    for (const port of [entry.from, entry.to]) {
      port.flows--;
      this.#dropIfUnused(port);
    }
  }

  #portOf(socket: Socket): Port {
    const key = formatEndpoint(socket);
    const port = this.#ports.get(key) ?? { key, calls: [], version: 0, flows: 0 };
    this.#ports.set(key, port);
    return port;
  }

  #dropIfUnused(port: Port): void {
    const isUnused = port.flows === 0 && port.calls.length === 0;
    if (isUnused && this.#ports.get(port.key) === port) this.#ports.delete(port.key);
  }

  #holdingsOf(call: Call): Holdings {
    const holdings = this.#holdings.get(call) ?? { ports: new Set(), entries: new Set() };
    this.#holdings.set(call, holdings);
    return holdings;
  }

  /** Several where a PBX has handed one leg's SDP on to the other. */
  #bestClaimants({ from, to, flow, owners }: Entry): Call[] {
    const fitAt = (port: Port, { address }: Socket, call: Call): number =>
      this.#holdingsOf(call).ports.has(port) ? 4 : 2 * Number(call.involves(address));
    const all = [...new Set([...owners, ...from.calls, ...to.calls])].filter(
      (call) => call.flows.size < MAX_FLOWS_PER_CALL || owners.includes(call),
    );
    const fits = all.map(
      (call) =>
        fitAt(from, flow.source, call) + fitAt(to, flow.destination, call) + Number(!call.hasEnded),
    );
    const best = Math.max(...fits);
    return all.filter((_, index) => fits[index] === best).slice(-MAX_CLAIMS);
  }
}
