import { randomUUID } from 'node:crypto';
import type { Core, UserAgent } from 'sip.js';
import { type Endpoint, type StunmuxError, sameEndpoint } from '../../../lib/index.js';
import { placeAt } from '../compat/user-agent.js';
import type { OwnAddress } from './own-address.js';
import { grantedSeconds, refusalError, secondsIn } from './register-response.js';
import type { RegistrarLink } from './registrar-link.js';

export interface RegistrationParts {
  readonly link: RegistrarLink;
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

const WANTED_SECONDS = 600;
const LONGEST_SECONDS = 86_400;
/** Leaves time for a renewal that takes a whole transaction, and for another try. */
const RENEWAL_MARGIN = 60_000;
const SHORTEST_WAIT = 1000;
const FIRST_RETRY = 2000;
const LONGEST_RETRY = 300_000;
const MOST_STALE_CONTACTS = 3;

/**
 * Keeps one binding at the registrar, at the endpoint where the registrar sees us. sip.js's own
 * Registerer cannot move a binding in one request, gives up at the first failure, and renews too
 * late for a lost packet.
 */
export class Registration {
  readonly #parts: RegistrationParts;
  readonly #callId = randomUUID();
  #sequence = 0;
  #seconds = WANTED_SECONDS;
  /** The Contacts that the registrar may hold, newest first. */
  #held: string[] = [];
  #lastTried: Binding | undefined;
  #round: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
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
    clearTimeout(this.#timer);
    await this.#round?.catch(() => {});
    if (this.#held.length === 0) return;
    const request = this.#compose();
    request.extraHeaders = this.#held.map(removal);
    await this.#parts.link.ask(request);
  }

  async #runRound(): Promise<void> {
    clearTimeout(this.#timer);
    try {
      let seconds = await this.#bind();
      // A registrar that does not challenge tells where it sees us only once it has the binding.
      if (!this.#isStopped && (await this.#hasMoved())) seconds = await this.#bind();
      this.#isKept = !this.#isStopped;
      this.#failures = 0;
      const lifetime = Math.min(seconds, this.#seconds) * 1000;
      this.#renewIn(Math.max(lifetime / 2, lifetime - RENEWAL_MARGIN));
    } catch (error) {
      // The spread keeps all phones from returning to a restarted server at once.
      const backOff = FIRST_RETRY * 2 ** this.#failures++ * (1 + Math.random() / 2);
      this.#renewIn(Math.min(Math.max(backOff, this.#retryAfter), LONGEST_RETRY));
      if (this.#isKept) this.#parts.onLost(error as StunmuxError);
      throw error;
    }
    if (this.#isKept) this.#parts.onRegistered(this.#held[0] ?? '');
  }

  #renewIn(delay: number): void {
    if (this.#isKept) this.#timer = setTimeout(() => this.renew(), Math.max(delay, SHORTEST_WAIT));
  }

  /** Resolves with the seconds granted. */
  async #bind(): Promise<number> {
    let response = await this.#send();
    if (this.#adaptTo(response)) response = await this.#send();
    const { link, userAgent } = this.#parts;
    this.#retryAfter = (secondsIn(response.getHeader('retry-after')) ?? 0) * 1000;
    if (isSuccess(response)) return grantedSeconds(response, this.#held[0] ?? '') ?? this.#seconds;
    const { uri, authorizationPassword, authorizationHa1 } = userAgent.configuration;
    const hasPassword = Boolean(authorizationPassword || authorizationHa1);
    throw refusalError(response, { registrar: link.name, user: String(uri), hasPassword });
  }

  /** Whether a refusal names something that we can do differently. */
  #adaptTo(response: Core.IncomingResponseMessage): boolean {
    const least = secondsIn(response.getHeader('min-expires'));
    if (response.statusCode === 423 && least) {
      this.#seconds = Math.min(least, LONGEST_SECONDS);
      return true;
    }
    // Some registrars take only one Contact at a time. The old binding then expires by itself.
    if (response.statusCode !== 400 || this.#staleBeside(this.#lastTried).length === 0)
      return false;
    this.#held = [];
    return true;
  }

  async #send(): Promise<Core.IncomingResponseMessage> {
    const { link, own } = this.#parts;
    let binding = await this.#currentBinding();
    const request = this.#compose();
    const write = (): void => {
      const stale = this.#staleBeside(binding).map(removal);
      request.extraHeaders = [`Contact: ${binding.contact};expires=${this.#seconds}`, ...stale];
    };
    write();
    let response: Core.IncomingResponseMessage | undefined;
    try {
      response = await link.ask(request, ({ status }, { server }) => {
        binding = { ...binding, server };
        if (!own.sighted || (status !== 401 && status !== 407)) return;
        // sip.js is about to repeat the request with credentials, so no wrong Contact gets stored.
        binding = { server, contact: this.#contactAt(own.sighted) };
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
    return this.#parts.link.compose('REGISTER', { callId: this.#callId, cseq: ++this.#sequence });
  }

  #staleBeside(binding: Binding | undefined): string[] {
    return this.#held.filter((held) => held !== binding?.contact).slice(0, MOST_STALE_CONTACTS);
  }

  async #hasMoved(): Promise<boolean> {
    const { server, contact } = await this.#currentBinding();
    return contact !== this.#lastTried?.contact || !sameEndpoint(server, this.#lastTried.server);
  }

  async #currentBinding(): Promise<Binding> {
    const { link, own } = this.#parts;
    const server = await link.server();
    await own.face(server);
    return { server, contact: this.#contactAt(await own.toward(server)) };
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
