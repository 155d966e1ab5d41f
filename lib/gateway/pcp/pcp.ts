import { randomBytes } from 'node:crypto';
import { endpointOf } from '../../net/endpoint.js';
import {
  addressFacing,
  type Driver,
  type DriverMapping,
  type GatewayLink,
  type MappingRequest,
  requireUsable,
  toSeconds,
} from '../driver.js';
import { ANNOUNCEMENTS, ControlPort } from './control-port.js';
import {
  announceRequest,
  mapRequest,
  NONCE_SIZE,
  type PcpAnswer,
  readPcpAnswer,
} from './pcp-wire.js';

const NO_PREFERENCE = endpointOf({ address: '0.0.0.0', port: 0 });
const TRIAL_LIFETIME = 10_000;

/** Routers name half an hour for errors that a change of their settings fixes at once. */
const MAX_REFUSAL_MS = 5 * 60_000;

/** An error, and what has to stay the same for it to stand. */
interface Refusal {
  readonly answer: PcpAnswer;
  readonly from: string;
  readonly restarts: number;
  readonly until: number;
}

const NETWORK_FAILURE = 7;
/** RFC 6887 §7.4. */
const REASONS: Record<number, string> = {
  1: 'it does not speak PCP version 2',
  2:
    'its settings forbid it, or this port is still leased to another program or an earlier run. ' +
    'Allow port mapping there, wait for that lease to end, or use another protocol',
  3: 'it could not read the request',
  4: 'it does not know the request',
  8:
    'it has no port to give. Its table is full, its settings forbid this port, ' +
    'or it has no public address (link down, or double NAT)',
  9: 'it does not map this transport protocol',
  10: 'this host has used up its share of mappings. Close some',
  11: 'it cannot provide an external address and port',
  12: 'another NAT lies between this host and it. Name the nearest gateway',
};

/** The Port Control Protocol, RFC 6887. */
export class PcpDriver implements Driver {
  readonly via = 'pcp';
  readonly announcements = ANNOUNCEMENTS;
  readonly #link: GatewayLink;
  readonly #port: ControlPort<PcpAnswer>;

  constructor(link: GatewayLink) {
    this.#link = link;
    this.#port = new ControlPort(link, {
      via: this.via,
      networkFailure: NETWORK_FAILURE,
      reasons: REASONS,
      read: readPcpAnswer,
    });
  }

  async probe(signal: AbortSignal): Promise<void> {
    const from = await addressFacing(this.#link);
    await this.#port.probe(from, announceRequest(from), signal);
  }

  /** PCP tells the address only with a mapping, so map a port that leads nowhere (§11.6). */
  async externalAddress(signal: AbortSignal): Promise<string> {
    // The RFC suggests port 9, but many gateways forbid ports below 1024.
    const sink = await this.#link.platform.network.open({ family: 'IPv4' }, () => {});
    try {
      const { port } = sink.local;
      const trial = this.mapping({
        protocol: 'udp',
        port,
        externalPort: port,
        localAddress: undefined,
        lifetime: TRIAL_LIFETIME,
      });
      const { external } = await trial.request(signal);
      // The answer stands even if the mapping has to run out by itself.
      await trial.release(signal).catch(() => {});
      return external.address;
    } finally {
      await sink.close();
    }
  }

  mapping(wanted: MappingRequest): DriverMapping {
    // The nonce proves ownership: with a new one, renewal and deletion are refused (§11.3).
    const identity = { nonce: randomBytes(NONCE_SIZE), protocol: wanted.protocol };
    let suggested = { ...NO_PREFERENCE, port: wanted.externalPort };
    let from: string | undefined;
    let refusal: Refusal | undefined;
    return {
      request: async (signal) => {
        from = wanted.localAddress ?? (await addressFacing(this.#link));
        const local = endpointOf({ address: from, port: wanted.port });
        const seconds = toSeconds(wanted.lifetime);
        const request = mapRequest({ ...identity, local, suggested, seconds });
        if (refusal && (await this.#stands(refusal, from, signal))) {
          this.#port.requireSuccess(refusal.answer);
        }
        const answer = await this.#port.answerTo(from, request, signal);
        refusal = this.#refusalIn(answer, from);
        this.#port.requireSuccess(answer);
        const grant = requireUsable(this.#link, this.via, {
          local,
          external: answer.external ?? NO_PREFERENCE,
          lifetime: answer.seconds * 1000,
        });
        suggested = grant.external;
        return grant;
      },
      release: async (signal) => {
        if (!from) return;
        const local = endpointOf({ address: from, port: wanted.port });
        const request = mapRequest({ ...identity, local, suggested: NO_PREFERENCE, seconds: 0 });
        await this.#port.ask(from, request, signal);
      },
    };
  }

  #refusalIn(answer: PcpAnswer, from: string): Refusal | undefined {
    if (answer.result === 0) return undefined;
    const until = this.#now() + Math.min(answer.seconds * 1000, MAX_REFUSAL_MS);
    return { answer, from, restarts: this.#port.restarts, until };
  }

  /** §8.3: a request is not repeated for the lifetime of its error. A restart ends that. */
  async #stands(refusal: Refusal, from: string, signal: AbortSignal): Promise<boolean> {
    if (from !== refusal.from || this.#now() >= refusal.until) return false;
    await this.#port.answerTo(from, announceRequest(from), signal);
    return this.#port.restarts === refusal.restarts;
  }

  #now(): number {
    return this.#link.platform.clock.now();
  }
}
