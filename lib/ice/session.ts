import type { Clock } from '../base/clock.js';
import type { Endpoint } from '../net/endpoint.js';
import type { SharedPath } from '../stun/shared-path.js';
import { errorCodeOf, type StunMessage } from '../wire/message.js';
import { Checklist, MAX_CHECKS_PER_PAIR } from './checklist.js';
import { Consent } from './consent.js';
import type { Component, IceDescription } from './description.js';
import { candidateSeenAs, type LocalSide, peerReflexivePriority } from './local.js';
import type { CandidatePair } from './pair.js';
import type { IcePort, ReceivedCheck } from './port.js';
import type { Role } from './role.js';

export type SessionState = 'checking' | 'connected' | 'completed' | 'disconnected' | 'failed';

export interface SessionOwner {
  readonly clock: Clock;
  readonly role: Role;
  portOn(path: SharedPath): IcePort;
  /** The state or a selected pair may have changed. */
  onChange(): void;
}

/** Ta. A call has a handful of pairs, so the whole burst is smaller than its audio. */
const PACING_MS = 10;
const MAX_PACING_MS = 200;
const CHECK = { rto: 100, timeout: 8000 };
const CONSENT_CHECK = { rto: 250, timeout: 3500 };
/**
 * How long a pair that works waits for a better one before it is nominated. Audio flows meanwhile.
 * A direct pair often needs a second try, after the other side has opened its NAT.
 */
const NOMINATION_DELAY_MS = { direct: 200, relayed: 1000 };

/**
 * An agent of RFC 5245, such as pjsua, may nominate the first pair that works. Our check to its
 * relay would make that a relayed one, so the direct pairs get this head start.
 */
const DIRECT_HEAD_START_MS = 300;

/** What has become of one component. */
interface Progress {
  readonly component: Component;
  selected?: CandidatePair | undefined;
  consent?: Consent | undefined;
  firstSuccessAt?: number | undefined;
  /** The nominated pair, once the other checks have been given up for it. */
  final?: CandidatePair | undefined;
  isNominating?: boolean | undefined;
  cancelNomination?: (() => void) | undefined;
}

/** The checks between one set of our credentials and one of the peer's (RFC 8445 §6 to §8). */
export class IceSession {
  readonly local: LocalSide;
  readonly remote: IceDescription;
  readonly #owner: SessionOwner;
  readonly #checklist: Checklist;
  readonly #closed = new AbortController();
  readonly #components: Progress[] = [{ component: 1 }, { component: 2 }];
  #cancelPacing: (() => void) | undefined;
  #cancelHeadStart: (() => void) | undefined;
  /** Even with no pair to check, the peer's checks may yet give us one (RFC 8863). */
  #cancelWait: (() => void) | undefined;

  constructor(local: LocalSide, remote: IceDescription, owner: SessionOwner) {
    this.local = local;
    this.remote = remote;
    this.#owner = owner;
    this.#checklist = new Checklist(local, owner.role);
    this.#cancelWait = owner.clock.after(CHECK.timeout, () => {
      this.#cancelWait = undefined;
      this.#advance();
    });
    if (owner.role.isControlling || remote.options.includes('ice2')) return;
    this.#cancelHeadStart = owner.clock.after(DIRECT_HEAD_START_MS, () => {
      this.#cancelHeadStart = undefined;
      this.#pace();
    });
  }

  get state(): SessionState {
    const [rtp] = this.#components;
    if (rtp?.consent?.state === 'expired') return 'failed';
    if (rtp?.consent?.state === 'late') return 'disconnected';
    if (!rtp?.selected) return this.#cancelWait || this.#isPending(1) ? 'checking' : 'failed';
    const isSettled = ({ component, selected }: Progress): boolean =>
      selected ? selected.isNominated : !this.#isPending(component);
    return this.#components.every(isSettled) ? 'completed' : 'connected';
  }

  /** The best pair that works, while the peer consents. */
  selected(component: Component): CandidatePair | undefined {
    const progress = this.#components[component - 1];
    return progress?.consent?.state === 'expired' ? undefined : progress?.selected;
  }

  knows(component: Component, source: Endpoint): boolean {
    return this.#checklist.has(component, source);
  }

  /** Checks the candidates that are new, with the peer's checks that came before them. */
  update(remote: IceDescription, componentCount: number, early: readonly ReceivedCheck[]): void {
    if (componentCount < 2) this.#drop(this.#components.splice(1));
    for (const { component, final } of this.#components) {
      if (!final)
        this.#checklist.add(remote.candidates.filter((one) => one.component === component));
    }
    for (const check of early) this.#note(check);
    this.#advance();
  }

  onCheck(check: ReceivedCheck): void {
    this.#note(check);
    this.#advance();
  }

  close(): void {
    this.#closed.abort();
    this.#cancelPacing?.();
    this.#cancelWait?.();
    this.#cancelHeadStart?.();
    this.#drop(this.#components.splice(0));
  }

  #drop(components: readonly Progress[]): void {
    for (const { component, consent, cancelNomination } of components) {
      consent?.stop();
      cancelNomination?.();
      this.#checklist.remove(component);
    }
  }

  #note(check: ReceivedCheck): void {
    const base = this.local.candidates.find(({ path }) => path === check.path);
    if (!base || !this.#components[base.component - 1]) return;
    const pair = this.#checklist.pairFor(check);
    if (!pair) return;
    if (check.nominates && !this.#owner.role.isControlling) pair.isNominated = true;
    this.#checklist.trigger(pair);
  }

  #isPending(component: Component): boolean {
    return this.#checklist.of(component).some((pair) => pair.isPending);
  }

  /** Does whatever the last event has made possible. */
  #advance(): void {
    if (this.#closed.signal.aborted) return;
    for (const progress of this.#components) {
      this.#select(progress);
      this.#considerNominating(progress);
    }
    this.#pace();
    this.#owner.onChange();
  }

  #pace(): void {
    const pair = this.#cancelPacing ? undefined : this.#checklist.next(!!this.#cancelHeadStart);
    if (!pair) return;
    const pacing = Math.min(Math.max(PACING_MS, this.remote.pacing ?? 0), MAX_PACING_MS);
    this.#cancelPacing = this.#owner.clock.after(pacing, () => {
      this.#cancelPacing = undefined;
      this.#pace();
    });
    void this.#check(pair);
  }

  async #check(pair: CandidatePair): Promise<void> {
    const number = ++pair.checksStarted;
    pair.state = 'in-progress';
    pair.checks ??= new AbortController();
    const { signal } = pair.checks;
    const response = await this.#send(pair, { ...CHECK, signal });
    if (signal.aborted) return;
    const mapped = response?.class === 'success' && response.attributes.xorMappedAddress;
    if (mapped) {
      pair.local = candidateSeenAs(this.local, pair.base, mapped);
      pair.end('succeeded');
    } else if (number === pair.checksStarted && pair.state === 'in-progress') {
      pair.end('failed');
      if (isRoleConflict(response)) this.#checklist.trigger(pair);
    }
    this.#advance();
  }

  #select(progress: Progress): void {
    if (progress.consent?.state === 'expired') return;
    const valid = this.#checklist
      .of(progress.component)
      .filter(({ state }) => state === 'succeeded');
    const best = valid.find((pair) => pair.isNominated) ?? valid[0];
    if (best?.isNominated && progress.final !== best) {
      progress.final = best;
      this.#checklist.conclude(progress.component);
    }
    if (best === progress.selected) return;
    progress.selected = best;
    progress.firstSuccessAt ??= this.#owner.clock.now();
    progress.consent?.stop();
    progress.consent = best && this.#keepConsent(best);
  }

  #keepConsent(pair: CandidatePair): Consent {
    const ask = async (signal: AbortSignal): Promise<boolean> =>
      (await this.#send(pair, { ...CONSENT_CHECK, signal }))?.class === 'success';
    return new Consent(this.#owner.clock, ask, () => this.#advance());
  }

  #considerNominating(progress: Progress): void {
    const { clock, role } = this.#owner;
    const { component, selected, isNominating, firstSuccessAt = 0 } = progress;
    progress.cancelNomination?.();
    if (!role.isControlling || !selected || selected.isNominated || isNominating) return;
    const pairs = this.#checklist.of(component);
    const mayImprove = pairs.slice(0, pairs.indexOf(selected)).some((pair) => pair.isPending);
    const delay = NOMINATION_DELAY_MS[selected.isRelayed ? 'relayed' : 'direct'];
    const wait = mayImprove ? firstSuccessAt + delay - clock.now() : 0;
    if (wait > 0) progress.cancelNomination = clock.after(wait, () => this.#advance());
    else void this.#nominate(progress, selected);
  }

  async #nominate(progress: Progress, pair: CandidatePair): Promise<void> {
    progress.isNominating = true;
    const response = await this.#send(pair, { ...CHECK, signal: this.#closed.signal }, true);
    progress.isNominating = false;
    if (response?.class === 'success') pair.isNominated = true;
    else if (!isRoleConflict(response) || ++pair.checksStarted > MAX_CHECKS_PER_PAIR)
      pair.end('failed');
    this.#advance();
  }

  async #send(
    { base, remote }: CandidatePair,
    timing: { rto: number; timeout: number; signal: AbortSignal },
    useCandidate?: true,
  ): Promise<StunMessage | undefined> {
    const { role } = this.#owner;
    const { isControlling } = role;
    const username = `${this.remote.ufrag}:${this.local.ufrag}`;
    const priority = peerReflexivePriority(base);
    const response = await this.#owner.portOn(base.path).check({
      to: remote.endpoint,
      attributes: { username, priority, ...role.attributes, useCandidate },
      password: this.remote.password,
      ...timing,
    });
    if (isRoleConflict(response)) role.isControlling = !isControlling;
    return response;
  }
}

function isRoleConflict(response: StunMessage | undefined): boolean {
  return response !== undefined && errorCodeOf(response) === 487;
}
