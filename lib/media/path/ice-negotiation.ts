import type { Candidate } from '../../ice/candidate.js';
import {
  IceAgent,
  type IceDescription,
  isIceMismatch,
  readIce,
  writeIce,
} from '../../ice/index.js';
import { type Endpoint, sameEndpoint } from '../../net/endpoint.js';
import type { Role } from '../../sdp/offer-answer.js';
import type { PeerDescription } from '../../sdp/peer-description.js';
import type { NatMonitor } from '../nat-monitor.js';

/** RFC 8445 §8.3.1: the peer's last checks may still be on their way to the other candidates. */
const FREE_CANDIDATES_AFTER_MS = 3000;
/** After this many restarts that found no pair, each further one waits. */
const MAX_QUICK_RESTARTS = 3;
const RESTART_PAUSE_MS = 30_000;

export interface IceNegotiationOptions {
  readonly nat: NatMonitor;
  /** Those that RTP has now, and RTCP if it has a socket. */
  candidates(): Candidate[][];
  onChange(): void;
}

/** ICE in one call's offers and answers (RFC 8839): when it starts, restarts and is left out. */
export class IceNegotiation {
  readonly #options: IceNegotiationOptions;
  #agent: IceAgent | undefined;
  /** From the peer's latest description, if that has ICE that we can use. */
  #remote: IceDescription | undefined;
  #remoteDefault: Endpoint | undefined;
  #componentCount: 1 | 2 = 2;
  #isMismatch = false;
  /** Whether our next description has new credentials. */
  #isStarting = false;
  /** What the agent was last started with, and before that while our restart is unanswered. */
  #given: Candidate[][] = [];
  #givenBefore: Candidate[][] | undefined;
  #restarts = 0;
  #cancelPause: (() => void) | undefined;
  #hasConnected = false;
  #hasGivenUp = false;
  /** Whether a description has gone out since the checks ended. */
  #hasToldResult = false;
  #isSettled = false;
  #cancelSettling: (() => void) | undefined;

  constructor(options: IceNegotiationOptions) {
    this.#options = options;
  }

  /** The agent, while the peer takes part. An early answer without ICE only sets it aside. */
  get agent(): IceAgent | undefined {
    return this.#remote && this.#agent;
  }

  /** Once it has, ICE alone says where media may go. */
  get hasConnected(): boolean {
    return !!this.agent && this.#hasConnected;
  }

  /** Whether the peer has ICE, and yet no pair works. */
  get hasFailed(): boolean {
    return this.agent ? !this.agent.selected(1) : this.#hasGivenUp;
  }

  /** What it needs gathered; nothing if the call has no ICE. */
  get needs(): 'all' | 'none' | undefined {
    if (this.#isStarting) return 'all';
    if (!this.#agent) return undefined;
    return this.#isSettled && !this.#needsRestart ? 'none' : 'all';
  }

  /** Whether the peer needs an offer: to restart, or to confirm a result that the SDP lacks. */
  isStale(ownDefault: Endpoint): boolean {
    if (this.#needsRestart) return true;
    const { agent } = this;
    const pair = agent?.advertised(1) && agent.controlling && agent.selected(1);
    // RFC 8839 §4.4.1.2.2: only for a peer of RFC 5245's time, and what lies between us.
    if (!pair || this.#hasToldResult || this.#remote?.options.includes('ice2')) return false;
    const isDefault = this.#remoteDefault && sameEndpoint(pair.remote, this.#remoteDefault);
    return !isDefault || !sameEndpoint(pair.local.endpoint, ownDefault);
  }

  /** A media packet may come before the answer does. */
  isVerified(component: 1 | 2, from: Endpoint): boolean {
    return this.#agent?.isVerified(component, from) ?? false;
  }

  accept(peer: PeerDescription, role: Role, isFinal: boolean): void {
    const theirs = this.#read(peer);
    this.#remote = role === 'offer' || this.#agent ? theirs : undefined;
    this.#remoteDefault = peer.rtp;
    this.#hasGivenUp = false;
    this.#componentCount = peer.audio.rtcpMux ? 1 : 2;
    const isOtherFork =
      role === 'answer' && !this.#givenBefore && theirs && this.#agent?.isRestart(theirs);
    if (isOtherFork) this.#hasConnected = false;
    if (isFinal) this.#givenBefore = undefined;
    if (!this.#remote) {
      if (isFinal) this.close();
    } else if (role === 'answer') this.#agent?.setRemote(this.#remote, this.#componentCount);
    else this.#isStarting = this.#agent?.isRestart(this.#remote) ?? true;
  }

  /** Decides, ahead of the gathering, whether our offer starts ICE. */
  prepareOffer(isFirst: boolean): void {
    const { ice, hasRelay } = this.#options.nat.settings;
    this.#isStarting = isFirst ? (ice ?? hasRelay) : this.#needsRestart;
  }

  /** The `a=` lines of our description, and whether they name new candidates. */
  describe(role: Role): { attributes: string[]; isNew: boolean } {
    const isNew = this.#isStarting;
    if (isNew) this.#start(role);
    const agent = this.#agent;
    if (!agent) {
      return { attributes: role === 'answer' && this.#isMismatch ? ['ice-mismatch'] : [], isNew };
    }
    if (role === 'answer' && this.#remote) agent.setRemote(this.#remote, this.#componentCount);
    this.#hasToldResult = !!agent.advertised(1);
    return { attributes: writeIce(agent.description), isNew };
  }

  withdrawOffer(): void {
    if (!this.#givenBefore) return;
    this.#given = this.#givenBefore;
    this.#givenBefore = undefined;
    this.#agent?.cancelRestart();
    this.#settleIfCompleted();
  }

  close(): void {
    const agent = this.#agent;
    this.#agent = undefined;
    this.#remote = undefined;
    this.#isStarting = false;
    this.#hasConnected = false;
    this.#unsettle();
    this.#resume();
    agent?.removeAllListeners().close();
  }

  #read({ sessionAttributes, audio, hostNames, rtp }: PeerDescription): IceDescription | undefined {
    const { ice, logger } = this.#options.nat.settings;
    const theirs = ice === false ? undefined : readIce([...sessionAttributes, ...audio.attributes]);
    // RFC 8839 §4.2.5: a host name is no mismatch.
    this.#isMismatch = !!theirs && hostNames.length === 0 && isIceMismatch(theirs, rtp);
    if (!this.#isMismatch && !theirs?.mismatch) return theirs;
    logger?.info({}, "going on without ICE: something on the way has changed the SDP's address");
    return undefined;
  }

  get #needsRestart(): boolean {
    const { agent } = this;
    if (!agent) return false;
    const isDown = agent.state === 'disconnected' || agent.state === 'failed';
    if (isDown && !this.#cancelPause) return true;
    return this.#options.candidates().some((candidates, index) => {
      const given = this.#given[index] ?? [];
      const news = candidates.filter(
        ({ endpoint }) => !given.some((old) => sameEndpoint(old.endpoint, endpoint)),
      );
      // A candidate that came late matters only while no pair works. One that has moved always does.
      const hasMoved = news.some(({ kind }) => given.some((old) => old.kind === kind));
      return hasMoved || (news.length > 0 && !agent.selected(1));
    });
  }

  #start(role: Role): void {
    const { clock, settings } = this.#options.nat;
    const components = this.#options.candidates();
    this.#isStarting = false;
    this.#unsettle();
    if (this.#agent) {
      if (role === 'offer') {
        this.#givenBefore = this.#given;
        if (++this.#restarts >= MAX_QUICK_RESTARTS) this.#pause();
      }
      this.#agent.restart(components);
    } else {
      const controlling = role === 'offer' || !!this.#remote?.isLite;
      this.#agent = new IceAgent({ clock, controlling, components, logger: settings.logger });
      this.#agent.on('change', () => this.#onAgentChange());
    }
    this.#given = components;
  }

  #onAgentChange(): void {
    const { nat, onChange } = this.#options;
    if (this.#agent?.selected(1)) this.#hasConnected = true;
    this.#settleIfCompleted();
    if (this.#agent?.state === 'failed' && !this.#hasConnected) {
      nat.settings.logger?.warn(
        {},
        "ICE found no working pair, so media goes to the SDP's address",
      );
      this.#hasGivenUp = true;
      this.close();
    }
    onChange();
  }

  #settleIfCompleted(): void {
    const { nat, onChange } = this.#options;
    if (!this.#agent?.advertised(1)) {
      this.#unsettle();
      return;
    }
    this.#restarts = 0;
    this.#resume();
    this.#cancelSettling ??= nat.clock.after(FREE_CANDIDATES_AFTER_MS, () => {
      this.#isSettled = true;
      onChange();
    });
  }

  #pause(): void {
    this.#resume();
    this.#cancelPause = this.#options.nat.clock.after(RESTART_PAUSE_MS, () => {
      this.#resume();
      this.#options.onChange();
    });
  }

  #resume(): void {
    this.#cancelPause?.();
    this.#cancelPause = undefined;
  }

  #unsettle(): void {
    this.#cancelSettling?.();
    this.#cancelSettling = undefined;
    this.#isSettled = false;
  }
}
