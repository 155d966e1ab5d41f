import { EventEmitter } from 'node:events';
import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import { type Endpoint, formatEndpoint, sameEndpoint } from '../net/endpoint.js';
import type { SharedPath } from '../stun/shared-path.js';
import type { Candidate } from './candidate.js';
import type { Component, IceCredentials, IceDescription } from './description.js';
import { type LocalSide, localSide } from './local.js';
import type { CandidatePair } from './pair.js';
import { IcePort, type PortOwner, type ReceivedCheck } from './port.js';
import { Role } from './role.js';
import { IceSession, type SessionOwner, type SessionState } from './session.js';

/** `connected` has a pair that works, and `completed` has the final one for each component. */
export type IceState = 'new' | SessionState | 'closed';

/** RTP's candidates, and RTCP's if it has a port of its own. */
export type Components = readonly (readonly Candidate[])[];

export interface IceAgentOptions {
  readonly clock: Clock;
  /** True for the side that offers. */
  readonly controlling: boolean;
  readonly components: Components;
  readonly logger?: Logger | undefined;
}

/** Send to `remote` on `local.path`. */
export interface SelectedPair {
  readonly local: Candidate;
  readonly remote: Endpoint;
  /** At either end. */
  readonly isRelayed: boolean;
}

/** Checks that came before their SDP, or from another fork of the call. */
const MAX_REMEMBERED_CHECKS = 64;
const COMPONENTS = [1, 2] as const;

/** A full ICE agent (RFC 8445) for one stream, through its forks and restarts. */
export class IceAgent extends EventEmitter<{ change: [] }> {
  readonly #logger: Logger | undefined;
  readonly #owner: PortOwner & SessionOwner;
  readonly #ports = new Map<SharedPath, IcePort>();
  /** What our next SDP says. It is ahead of the session while a restart awaits its answer. */
  #local: LocalSide;
  #session: IceSession | undefined;
  /** From before a restart. It carries the media until the new session can. */
  #previous: IceSession | undefined;
  #checks: ReceivedCheck[] = [];
  #state: IceState = 'new';
  #pairs: readonly (CandidatePair | undefined)[] = [];
  #selected: readonly (SelectedPair | undefined)[] = [];

  constructor({ clock, controlling, components, logger }: IceAgentOptions) {
    super();
    this.#logger = logger;
    this.#owner = {
      clock,
      role: new Role(controlling),
      passwordOf: (ufrag) => this.#sides.find((side) => side.ufrag === ufrag)?.password,
      onCheck: (check) => this.#onCheck(check),
      portOn: (path) => this.#portOn(path),
      onChange: () => this.#update(),
    };
    this.#local = localSide(components);
    this.#syncPorts();
  }

  get state(): IceState {
    return this.#state;
  }

  get controlling(): boolean {
    return this.#owner.role.isControlling;
  }

  /** For our next SDP. Once ICE has completed, it has only the nominated candidates. */
  get description(): IceDescription {
    const { ufrag, password, candidates } = this.#local;
    const ours = { ufrag, password, options: ['ice2'] };
    const pairs = COMPONENTS.flatMap((component) => this.#nominated(component) ?? []);
    if (pairs.length === 0) return { ...ours, candidates };
    const remote = pairs.map((pair) => pair.remote.endpoint);
    const remoteCandidates = this.controlling ? remote : undefined;
    return { ...ours, candidates: pairs.map((pair) => pair.local), remoteCandidates };
  }

  /** The endpoint that must go with `description`. While there is none, any candidate's will do. */
  advertised(component: Component): Endpoint | undefined {
    return this.#nominated(component)?.local.endpoint;
  }

  /** The best pair that works so far. None before the first, or once consent has expired. */
  selected(component: Component): SelectedPair | undefined {
    return this.#selected[component - 1];
  }

  /** Whether media from a source is the peer's: it is a candidate, or passed a check. */
  isVerified(component: Component, from: Endpoint): boolean {
    const selected = this.#selected[component - 1];
    if (selected && sameEndpoint(selected.remote, from)) return true;
    if (this.#session?.knows(component, from) || this.#previous?.knows(component, from))
      return true;
    // Early media may be quicker than the answer.
    const { ufrag, candidates } = this.#local;
    return (
      this.#session?.local !== this.#local &&
      this.#checks.some(
        (check) =>
          check.localUfrag === ufrag &&
          sameEndpoint(check.from, from) &&
          candidates.some((ours) => ours.path === check.path && ours.component === component),
      )
    );
  }

  /** Takes each SDP of the peer. Other credentials start the checks anew. 1 is for rtcp-mux. */
  setRemote(remote: IceDescription, componentCount = 2): void {
    if (this.#state === 'closed') return;
    if (remote.isLite) this.#owner.role.isControlling = true;
    const current = this.#session;
    if (current?.local === this.#local && !this.isRestart(remote)) {
      current.update(remote, componentCount, []);
      return;
    }
    // Another answer to the same offer is another fork, and the first must not go on hearing us.
    if (current?.local !== this.#local && current?.selected(1)) {
      this.#previous?.close();
      this.#previous = current;
    } else current?.close();
    const session = new IceSession(this.#local, remote, this.#owner);
    this.#session = session;
    const early = this.#checks.filter((check) => isFor(session, check));
    session.update(remote, componentCount, early);
    this.#syncPorts();
  }

  /** Whether an offer restarts ICE. Call `restart` before answering it. */
  isRestart({ ufrag, password }: IceCredentials): boolean {
    const known = this.#session?.remote;
    return known !== undefined && (known.ufrag !== ufrag || known.password !== password);
  }

  /** Makes new credentials for our next SDP. The pair in use stays until a new one works. */
  restart(components: Components): void {
    if (this.#state === 'closed') return;
    this.#local = localSide(components);
    this.#syncPorts();
  }

  /** Goes back to the running session, after the offer with a restart was refused. */
  cancelRestart(): void {
    this.#local = this.#session?.local ?? this.#local;
    this.#syncPorts();
  }

  /** Leaves the candidates' sockets and relays open. */
  close(): void {
    this.#state = 'closed';
    this.#session?.close();
    this.#previous?.close();
    this.#session = this.#previous = undefined;
    this.#selected = this.#pairs = this.#checks = [];
    this.#syncPorts();
  }

  get #sides(): LocalSide[] {
    if (this.#state === 'closed') return [];
    return [this.#previous?.local, this.#session?.local, this.#local].filter((side) => !!side);
  }

  #nominated(component: Component): CandidatePair | undefined {
    const session = this.#session;
    const isFinal = session?.local === this.#local && session.state === 'completed';
    return isFinal ? session.selected(component) : undefined;
  }

  #portOn(path: SharedPath): IcePort {
    const port = this.#ports.get(path) ?? new IcePort(path, this.#owner);
    this.#ports.set(path, port);
    return port;
  }

  /** Answers checks on every path that a live session names, and on no other. */
  #syncPorts(): void {
    const candidates = this.#sides.flatMap((side) => side.candidates.toReversed());
    for (const { path, endpoint } of candidates) this.#portOn(path).local = endpoint;
    for (const [path, port] of this.#ports) {
      if (candidates.some((candidate) => candidate.path === path)) continue;
      port.close();
      this.#ports.delete(path);
    }
  }

  #onCheck(check: ReceivedCheck): void {
    const isRepeat = (other: ReceivedCheck): boolean =>
      other.path === check.path &&
      other.localUfrag === check.localUfrag &&
      other.remoteUfrag === check.remoteUfrag &&
      sameEndpoint(other.from, check.from);
    const nominates = check.nominates || !!this.#checks.find(isRepeat)?.nominates;
    const others = this.#checks.filter((other) => !isRepeat(other));
    this.#checks = [...others, { ...check, nominates }].slice(-MAX_REMEMBERED_CHECKS);
    if (this.#session && isFor(this.#session, check)) this.#session.onCheck(check);
  }

  #update(): void {
    const session = this.#session;
    const state = session?.state ?? this.#state;
    if (this.#previous && state === 'completed') {
      this.#previous.close();
      this.#previous = undefined;
      this.#syncPorts();
    }
    const pairs = COMPONENTS.map((id) => session?.selected(id) ?? this.#previous?.selected(id));
    if (state === this.#state && pairs.every((pair, i) => pair === this.#pairs[i])) return;
    this.#state = state;
    this.#pairs = pairs;
    this.#selected = pairs.map(
      (pair) =>
        pair && { local: pair.local, remote: pair.remote.endpoint, isRelayed: pair.isRelayed },
    );
    this.#logger?.debug({ state, pair: pairs[0] && describePair(pairs[0]) }, 'ICE changed');
    this.emit('change');
  }
}

function isFor({ local, remote }: IceSession, check: ReceivedCheck): boolean {
  return check.localUfrag === local.ufrag && check.remoteUfrag === remote.ufrag;
}

function describePair({ local, remote }: CandidatePair): string {
  const ends = [local, remote].map(({ type, endpoint }) => `${type} ${formatEndpoint(endpoint)}`);
  return ends.join(' to ');
}
