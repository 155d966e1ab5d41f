import { randomUUID } from 'node:crypto';
import type { Core, UserAgent } from 'sip.js';
import type { Clock } from '../../../lib/base/clock.js';
import { codeOf, type StunmuxError } from '../../../lib/base/errors.js';
import type { SipMessage } from '../../../lib/sip/message.js';
import { contactAt } from '../../../lib/sip/rewrite.js';
import { authAdvice } from '../compat/retry.js';
import { flowName } from '../transport/flow.js';
import type { OwnAddress } from '../transport/own-address.js';
import { backOff } from '../transport/timers.js';
import type { Attempt } from '../transport/transactions/addressing.js';
import { Contacts } from './contacts.js';
import { grantedSeconds, refusalError, secondsIn } from './register-response.js';
import type { RegistrarClient } from './registrar-client.js';

export interface RegistrationParts {
  readonly clock: Clock;
  readonly registrar: RegistrarClient;
  readonly own: OwnAddress;
  readonly userAgent: UserAgent;
  /** The lifetime to ask for, in milliseconds. */
  readonly expires: number;
  readonly onRegistered: (contact: string) => void;
  /** A renewal failed, and will be tried again. */
  readonly onLost: (error: StunmuxError) => void;
}

/** A Contact, and the server that it was given to. */
interface Binding {
  readonly server: string;
  readonly contact: string;
}

const MAX_EXPIRES_S = 86_400;
/** Leaves time for a renewal that takes a whole transaction, and for another try. */
const RENEWAL_MARGIN_MS = 60_000;
const MIN_RENEWAL_MS = 1000;
const FIRST_RETRY_MS = 2000;
/** A registrar may lose its bindings and show no sign of it. This keeps that under two minutes. */
const MAX_RENEWAL_MS = 110_000;
/** After a refused password, which may lock the account if repeated, or as Retry-After asks. */
const MAX_RETRY_MS = 300_000;

/**
 * Keeps one binding at the registrar, at the endpoint where the registrar sees us. sip.js's own
 * Registerer cannot move a binding in one request, gives up at the first failure, and renews too
 * late for a lost packet.
 */
export class Registration {
  readonly #parts: RegistrationParts;
  readonly #callId = randomUUID();
  #sequence = 0;
  #seconds: number;
  readonly #contacts = new Contacts();
  #lastTried: Binding | undefined;
  #round: Promise<void> | undefined;
  #cancelRenewal: (() => void) | undefined;
  #notBefore = 0;
  #failures = 0;
  #isKept = false;
  #isStopped = false;

  constructor(parts: RegistrationParts) {
    this.#parts = parts;
    this.#seconds = Math.ceil(parts.expires / 1000);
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

  /** Registers now, unless the registrar has asked to be left alone. */
  async renew(): Promise<void> {
    if (!this.#isKept || this.#parts.clock.now() < this.#notBefore) return;
    // A failure reaches the host through `onLost`.
    await this.register().catch(() => {});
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
    if (!this.#contacts.current) return;
    const request = this.#compose();
    request.extraHeaders = this.#contacts.toUnbind().map((value) => `Contact: ${value}`);
    await this.#parts.registrar.ask(request);
  }

  async #runRound(): Promise<void> {
    this.#cancelRenewal?.();
    const connection = this.#parts.registrar.lastFlow?.connection;
    try {
      let seconds = await this.#bind();
      // A registrar that does not challenge tells where it sees us only once it has the binding.
      if (!this.#isStopped && (await this.#hasMoved())) seconds = await this.#bind();
      this.#isKept = !this.#isStopped;
      this.#failures = 0;
      const lifetime = Math.min(seconds, this.#seconds) * 1000;
      this.#renewIn(Math.min(Math.max(lifetime / 2, lifetime - RENEWAL_MARGIN_MS), MAX_RENEWAL_MS));
    } catch (error) {
      const max = codeOf(error) === 'AUTH_FAILED' ? MAX_RETRY_MS : MAX_RENEWAL_MS;
      const asked = this.#notBefore - this.#parts.clock.now();
      this.#renewIn(Math.max(backOff(FIRST_RETRY_MS, this.#failures++, max), asked));
      // A connection that takes a REGISTER and gives no answer is dead.
      if (codeOf(error) === 'TIMEOUT') connection?.drop('no answer to REGISTER');
      if (this.#isKept) this.#parts.onLost(error as StunmuxError);
      throw error;
    }
    if (this.#isKept) this.#parts.onRegistered(this.#contacts.current ?? '');
  }

  #renewIn(delay: number): void {
    if (!this.#isKept) return;
    this.#cancelRenewal = this.#parts.clock.after(Math.max(delay, MIN_RENEWAL_MS), () =>
      this.register().catch(() => {}),
    );
  }

  /** Resolves with the seconds granted. */
  async #bind(): Promise<number> {
    let { request, response } = await this.#send();
    if (this.#adaptTo(response)) ({ request, response } = await this.#send());
    const { registrar, userAgent, clock } = this.#parts;
    const retryAfter = isSuccess(response) ? 0 : secondsIn(response.getHeader('retry-after'));
    this.#notBefore = clock.now() + Math.min((retryAfter ?? 0) * 1000, MAX_RETRY_MS);
    const seconds =
      isSuccess(response) &&
      (grantedSeconds(response, this.#contacts.current ?? '') ?? this.#seconds);
    if (seconds) return seconds;
    const user = String(userAgent.configuration.uri);
    const advice = authAdvice(request, response);
    throw refusalError(response, { registrar: registrar.name, user, advice });
  }

  /** Whether a refusal names something that we can do differently. */
  #adaptTo(response: Core.IncomingResponseMessage): boolean {
    const least = secondsIn(response.getHeader('min-expires'));
    if (response.statusCode === 423 && least) {
      this.#seconds = Math.min(least, MAX_EXPIRES_S);
      return true;
    }
    return this.#contacts.adaptTo(response.statusCode, this.#lastTried?.contact);
  }

  async #send(): Promise<{
    request: Core.OutgoingRequestMessage;
    response: Core.IncomingResponseMessage;
  }> {
    const { registrar, own } = this.#parts;
    await own.face(await registrar.flow());
    const request = this.#compose();
    // Each attempt gets its own Contact: the request may go to several servers, and a challenge
    // tells where we are before a wrong one is stored.
    let latest: Binding | undefined;
    const addContacts = (attempt: Attempt): SipMessage => {
      latest = this.#bindingOf(attempt);
      const values = this.#contacts.toBind(latest.contact, this.#seconds);
      const contacts = values.map((value) => ({ name: 'Contact', value }));
      const { headers } = attempt.message;
      return { ...attempt.message, headers: headers.toSpliced(-1, 0, ...contacts) };
    };
    try {
      const { response, attempt } = await registrar.ask(request, addContacts);
      this.#lastTried = attempt && this.#bindingOf(attempt);
      if (this.#lastTried && isSuccess(response))
        this.#contacts.noteAccepted(this.#lastTried.contact);
      return { request, response };
    } catch (error) {
      if (latest) this.#contacts.noteUnanswered(latest.contact);
      this.#lastTried = latest ?? this.#lastTried;
      throw error;
    } finally {
      this.#sequence = request.cseq;
    }
  }

  #compose(): Core.OutgoingRequestMessage {
    return this.#parts.registrar.compose('REGISTER', {
      callId: this.#callId,
      cseq: ++this.#sequence,
    });
  }

  async #hasMoved(): Promise<boolean> {
    const { registrar, own } = this.#parts;
    const flow = await registrar.flow();
    await own.face(flow);
    // A connection that is gone is renewed when it is back.
    if (flow.reliable && !flow.connection) return false;
    const { server, contact } = this.#bindingOf({ flow, own: await own.toward(flow) });
    return contact !== this.#lastTried?.contact || server !== this.#lastTried.server;
  }

  #bindingOf({ flow, own }: Pick<Attempt, 'flow' | 'own'>): Binding {
    const { contact, configuration } = this.#parts.userAgent;
    const from = { protocol: flow.protocol, endpoint: own };
    const isSips = configuration.uri.scheme === 'sips';
    return { server: flowName(flow), contact: contactAt(`<${contact.uri}>`, from, isSips) };
  }
}

function isSuccess({ statusCode = 0 }: Core.IncomingResponseMessage): boolean {
  return statusCode < 300;
}
