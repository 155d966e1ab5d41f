import { randomUUID } from 'node:crypto';
import type { Core, UserAgent } from 'sip.js';
import type { Clock } from '../../../lib/base/clock.js';
import { type Endpoint, type StunmuxError, sameEndpoint } from '../../../lib/index.js';
import { placeAt } from '../compat/user-agent.js';
import type { OwnAddress } from '../transport/own-address.js';
import { grantedSeconds, refusalError, secondsIn } from './register-response.js';
import type { RegistrarClient } from './registrar-client.js';

export interface RegistrationParts {
  readonly clock: Clock;
  readonly registrar: RegistrarClient;
  readonly own: OwnAddress;
  readonly userAgent: UserAgent;
  readonly onRegistered: (contact: string) => void;
  /** A renewal failed, and will be tried again. */
  readonly onLost: (error: StunmuxError) => void;
}

/** A Contact, and the server that it was given to. */
interface Binding {
  readonly server: Endpoint;
  readonly contact: string;
}

const DEFAULT_EXPIRES_S = 600;
const MAX_EXPIRES_S = 86_400;
/** Leaves time for a renewal that takes a whole transaction, and for another try. */
const RENEWAL_MARGIN_MS = 60_000;
const MIN_RENEWAL_MS = 1000;
const FIRST_RETRY_MS = 2000;
const MAX_RETRY_MS = 300_000;
const MAX_STALE_CONTACTS = 3;

/**
 * Keeps one binding at the registrar, at the endpoint where the registrar sees us. sip.js's own
 * Registerer cannot move a binding in one request, gives up at the first failure, and renews too
 * late for a lost packet.
 */
export class Registration {
  readonly #parts: RegistrationParts;
  readonly #callId = randomUUID();
  #sequence = 0;
  #seconds = DEFAULT_EXPIRES_S;
  /** The Contacts that the registrar may hold, newest first. */
  #held: string[] = [];
  #lastTried: Binding | undefined;
  #round: Promise<void> | undefined;
  #cancelRenewal: (() => void) | undefined;
  #retryAfter = 0;
  #failures = 0;
  #isKept = false;
  #isStopped = false;

  constructor(parts: RegistrationParts) {
    this.#parts = parts;
  }

  /** Whether there is a binding to keep. */
  get isKept(): boolean {
    return this.#isKept;
  }

  /** Registers now. Once that has succeeded, the binding is kept until `stop`. */
  register(): Promise<void> {
    this.#round ??= this.#runRound().finally(() => {
      this.#round = undefined;
    });
    return this.#round;
  }

  renew(): void {
    // A failure reaches the host through `onLost`.
    if (this.#isKept) this.register().catch(() => {});
  }

  /** Renews if our endpoint or the server is no longer that of the last REGISTER. */
  async follow(): Promise<void> {
    if (this.#isKept && !this.#round && (await this.#hasMoved())) this.renew();
  }

  /** Removes the binding. */
  async stop(): Promise<void> {
    this.#isKept = false;
    this.#isStopped = true;
    this.#cancelRenewal?.();
    await this.#round?.catch(() => {});
    if (this.#held.length === 0) return;
    const request = this.#compose();
    request.extraHeaders = this.#held.map(removal);
    await this.#parts.registrar.ask(request);
  }

  async #runRound(): Promise<void> {
    this.#cancelRenewal?.();
    try {
      let seconds = await this.#bind();
      // A registrar that does not challenge tells where it sees us only once it has the binding.
      if (!this.#isStopped && (await this.#hasMoved())) seconds = await this.#bind();
      this.#isKept = !this.#isStopped;
      this.#failures = 0;
      const lifetime = Math.min(seconds, this.#seconds) * 1000;
      this.#renewIn(Math.max(lifetime / 2, lifetime - RENEWAL_MARGIN_MS));
    } catch (error) {
      // The spread keeps all phones from returning to a restarted server at once.
      const backOff = FIRST_RETRY_MS * 2 ** this.#failures++ * (1 + Math.random() / 2);
      this.#renewIn(Math.min(Math.max(backOff, this.#retryAfter), MAX_RETRY_MS));
      if (this.#isKept) this.#parts.onLost(error as StunmuxError);
      throw error;
    }
    if (this.#isKept) this.#parts.onRegistered(this.#held[0] ?? '');
  }

  #renewIn(delay: number): void {
    if (!this.#isKept) return;
    this.#cancelRenewal = this.#parts.clock.after(Math.max(delay, MIN_RENEWAL_MS), () =>
      this.renew(),
    );
  }

  /** Resolves with the seconds granted. */
  async #bind(): Promise<number> {
    let response = await this.#send();
    if (this.#adaptTo(response)) response = await this.#send();
    const { registrar, userAgent } = this.#parts;
    this.#retryAfter = (secondsIn(response.getHeader('retry-after')) ?? 0) * 1000;
    if (isSuccess(response)) return grantedSeconds(response, this.#held[0] ?? '') ?? this.#seconds;
    const { uri, authorizationPassword, authorizationHa1 } = userAgent.configuration;
    const hasPassword = Boolean(authorizationPassword || authorizationHa1);
    throw refusalError(response, { registrar: registrar.name, user: String(uri), hasPassword });
  }

  /** Whether a refusal names something that we can do differently. */
  #adaptTo(response: Core.IncomingResponseMessage): boolean {
    const least = secondsIn(response.getHeader('min-expires'));
    if (response.statusCode === 423 && least) {
      this.#seconds = Math.min(least, MAX_EXPIRES_S);
      return true;
    }
    // Some registrars take only one Contact at a time. The old binding then expires by itself.
    if (response.statusCode !== 400 || this.#staleBeside(this.#lastTried).length === 0)
      return false;
    this.#held = [];
    return true;
  }

  async #send(): Promise<Core.IncomingResponseMessage> {
    const { registrar, own } = this.#parts;
    let binding = await this.#currentBinding();
    const request = this.#compose();
    const write = (): void => {
      const stale = this.#staleBeside(binding).map(removal);
      request.extraHeaders = [`Contact: ${binding.contact};expires=${this.#seconds}`, ...stale];
    };
    write();
    let response: Core.IncomingResponseMessage | undefined;
    try {
      response = await registrar.ask(request, ({ status }, { flow: { remote: server } }) => {
        binding = { ...binding, server };
        if (!own.reported || (status !== 401 && status !== 407)) return;
        // sip.js is about to repeat the request with credentials, so no wrong Contact gets stored.
        binding = { server, contact: this.#contactAt(own.reported) };
        write();
      });
      return response;
    } finally {
      this.#sequence = request.cseq;
      this.#lastTried = binding;
      // Without an answer, the request may have arrived or not.
      if (!response) this.#held = [binding.contact, ...this.#staleBeside(binding)];
      else if (isSuccess(response)) this.#held = [binding.contact];
    }
  }

  #compose(): Core.OutgoingRequestMessage {
    return this.#parts.registrar.compose('REGISTER', {
      callId: this.#callId,
      cseq: ++this.#sequence,
    });
  }

  #staleBeside(binding: Binding | undefined): string[] {
    return this.#held.filter((held) => held !== binding?.contact).slice(0, MAX_STALE_CONTACTS);
  }

  async #hasMoved(): Promise<boolean> {
    const { server, contact } = await this.#currentBinding();
    return contact !== this.#lastTried?.contact || !sameEndpoint(server, this.#lastTried.server);
  }

  async #currentBinding(): Promise<Binding> {
    const { registrar, own } = this.#parts;
    const flow = await registrar.flow();
    await own.face(flow);
    return { server: flow.remote, contact: this.#contactAt(await own.toward(flow)) };
  }

  #contactAt(endpoint: Endpoint): string {
    return `<${placeAt(this.#parts.userAgent.contact.uri.clone(), endpoint)}>`;
  }
}

function isSuccess({ statusCode = 0 }: Core.IncomingResponseMessage): boolean {
  return statusCode < 300;
}

function removal(contact: string): string {
  return `Contact: ${contact};expires=0`;
}
