import type { Clock } from '../base/clock.js';
import { invalidArgument, messageOf } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import type { Endpoint } from '../net/endpoint.js';
import { ATTRIBUTES, type Attributes } from '../wire/attributes.js';
import { type EncodeOptions, encode } from '../wire/encode.js';
import { isClassic, type StunMessage, unrecognizedRequiredTypes } from '../wire/message.js';
import type { ChangeRequest } from '../wire/values/codecs.js';
import { Authenticator, type AuthResult, type GetPassword } from './auth/authenticator.js';
import { Nonces } from './auth/nonces.js';

export interface ResponderOptions {
  /** Only requests signed with this password are served, and answers are signed with it. */
  readonly getPassword?: GetPassword | undefined;
  /** Makes the credentials long-term ones. */
  readonly realm?: string | undefined;
  /** Signs long-term nonces. Random by default; servers behind one address need the same. */
  readonly nonceSecret?: string | undefined;
  /** Sent as SOFTWARE, which is otherwise left out. */
  readonly software?: string | undefined;
  readonly logger?: Logger | undefined;
}

export const RESPONDER_OPTIONS = {
  getPassword: true,
  realm: true,
  nonceSecret: true,
  software: true,
  logger: true,
} as const satisfies Record<keyof ResponderOptions, true>;

/** What a server's listener can do beyond a plain socket: RFC 5780. */
export interface Site {
  /** Where an answer leaves from, as clients see it, after the change that was asked for. */
  origin(change: ChangeRequest | undefined): Endpoint | undefined;
  /** The other address and port. With it, a datagram site takes CHANGE-REQUEST. */
  readonly other: Endpoint | undefined;
  /** Sends OTHER-ADDRESS only to a request that has a CHANGE-REQUEST, even an empty one. */
  readonly withholdsOther?: boolean | undefined;
  /** CHANGE-REQUEST, RESPONSE-PORT and PADDING make sense only over UDP. */
  readonly isDatagram: boolean;
}

export interface Answer {
  readonly message: StunMessage;
  readonly packet: Buffer;
  /** Always the request's own IP address, so that nobody can aim us at a third party. */
  readonly to: Endpoint;
  /** Asks for the answer to leave from another of the site's listeners. */
  readonly change: ChangeRequest | undefined;
}

const REASONS = {
  400: 'Bad Request',
  401: 'Unauthorized',
  420: 'Unknown Attribute',
  438: 'Stale Nonce',
  500: 'Server Error',
} as const;

const MAX_TEXT_LENGTH = 127;
const MAX_USERNAME_LENGTH = 512;
const OPEN: AuthResult = { signing: {} };

/** Decides the answer to a request, for an attached socket and a server alike. Keeps no state. */
export class Responder {
  readonly #authenticator: Authenticator | undefined;
  readonly #software: string | undefined;
  readonly #logger: Logger | undefined;

  constructor(options: ResponderOptions, clock: Clock) {
    const { getPassword, realm, nonceSecret, software, logger } = options;
    for (const [name, text] of Object.entries({ realm, software })) {
      if (text === undefined || (typeof text === 'string' && text.length <= MAX_TEXT_LENGTH))
        continue;
      throw invalidArgument(`${name} must be a text of at most ${MAX_TEXT_LENGTH} characters.`);
    }
    if (realm !== undefined && !getPassword) throw invalidArgument('realm needs getPassword.');
    const longTerm =
      realm === undefined ? undefined : { realm, nonces: new Nonces(clock, nonceSecret) };
    this.#authenticator = getPassword && new Authenticator(getPassword, longTerm);
    this.#software = software;
    this.#logger = logger;
  }

  /** Whether it serves anyone, without credentials. */
  get isOpen(): boolean {
    return !this.#authenticator;
  }

  answer(request: StunMessage, packet: Uint8Array, from: Endpoint, site?: Site): Answer {
    if (request.method !== 'binding') return this.#refuse(request, from, 400);
    let auth: AuthResult;
    try {
      auth = this.#authenticator?.check(request.attributes, packet, from.address) ?? OPEN;
    } catch (error) {
      this.#logger?.error({ error: messageOf(error) }, 'getPassword threw');
      return this.#refuse(request, from, 500);
    }
    if ('refusal' in auth) {
      return this.#refuse(request, from, auth.refusal, auth.challenge);
    }

    const unknownAttributes = unsupportedTypes(request, site);
    if (unknownAttributes.length > 0) {
      return this.#refuse(request, from, 420, { unknownAttributes }, auth.signing);
    }
    const { responsePort, padding, changeRequest } = request.attributes;
    // RFC 5780 §6.1: padding sent to another port would be a way to flood it.
    if (responsePort === 0 || (responsePort && padding !== undefined)) {
      return this.#refuse(request, from, 400, {}, auth.signing);
    }

    const describe = isClassic(request) ? classicBinding : modernBinding;
    const message = this.#reply(request, 'success', describe(request.attributes, from, site));
    return {
      message,
      packet: encodeAnswer(message, request, auth.signing),
      to: responsePort ? { ...from, port: responsePort } : from,
      change: changeRequest,
    };
  }

  #refuse(
    request: StunMessage,
    to: Endpoint,
    code: keyof typeof REASONS,
    details: Attributes = {},
    signing: EncodeOptions = {},
  ): Answer {
    const errorCode = { code, reason: REASONS[code] };
    const message = this.#reply(request, 'error', { errorCode, ...details });
    return { message, packet: encodeAnswer(message, request, signing), to, change: undefined };
  }

  #reply(request: StunMessage, outcome: 'success' | 'error', attributes: Attributes): StunMessage {
    const message = {
      class: outcome,
      method: request.method,
      transactionId: request.transactionId,
      attributes: this.#software ? { ...attributes, software: this.#software } : attributes,
    };
    const { usernameBytes } = request;
    return usernameBytes && attributes.username ? { ...message, usernameBytes } : message;
  }
}

function encodeAnswer(message: StunMessage, request: StunMessage, signing: EncodeOptions): Buffer {
  const hasFingerprint = request.attributes.fingerprint !== undefined;
  return encode(message, hasFingerprint ? { ...signing, fingerprint: true } : signing);
}

/** What the request demands, and this socket does not know or will not do. */
function unsupportedTypes(request: StunMessage, site: Site | undefined): number[] {
  const { changeRequest, responseAddress, responsePort, padding } = request.attributes;
  const types = unrecognizedRequiredTypes(request);
  // Classic clients send CHANGE-REQUEST with no flag set as their plain request.
  if ((changeRequest?.address || changeRequest?.port) && !(site?.other && site.isDatagram)) {
    types.push(ATTRIBUTES.changeRequest.type);
  }
  if (responseAddress) types.push(ATTRIBUTES.responseAddress.type);
  if (responsePort !== undefined && !site?.isDatagram) types.push(ATTRIBUTES.responsePort.type);
  if (padding !== undefined && !site?.isDatagram) types.push(ATTRIBUTES.padding.type);
  return types;
}

function modernBinding(asked: Attributes, from: Endpoint, site: Site | undefined): Attributes {
  if (!site) return { xorMappedAddress: from };
  return {
    xorMappedAddress: from,
    // Beside the XOR form, it lets a client see an ALG at work.
    mappedAddress: from,
    responseOrigin: site.origin(asked.changeRequest),
    otherAddress: site.withholdsOther && !asked.changeRequest ? undefined : site.other,
    padding: asked.padding && Math.min(asked.padding, MAX_PADDING_BYTES),
  };
}

/** Leaves room for the other attributes in the largest UDP datagram. */
const MAX_PADDING_BYTES = 64_000;

function classicBinding(asked: Attributes, from: Endpoint, site: Site | undefined): Attributes {
  return {
    mappedAddress: from,
    sourceAddress: site?.origin(asked.changeRequest),
    changedAddress: site?.other,
    legacyXorMappedAddress: from,
    // Asterisk echoes it.
    username:
      asked.username && asked.username.length <= MAX_USERNAME_LENGTH ? asked.username : undefined,
  };
}
