import {
  algorithmOf,
  authorize,
  type Challenge,
  type Credentials,
  obstacleTo,
  parseChallenges,
  type SignedRequest,
} from './digest.js';
import { type Header, headersNamed, headerValues, type SipMessage } from './message.js';

/** Each header that challenges, and the one that answers it. A forking proxy may send both. */
export const AUTHORIZATION_HEADERS = {
  'WWW-Authenticate': 'Authorization',
  'Proxy-Authenticate': 'Proxy-Authorization',
} as const;

/** Room for two proxies and a server, each with a stale nonce. */
const MAX_ROUNDS = 6;
const MAX_REALMS = 8;

/** What one realm has asked of a request. */
interface Realm {
  readonly headerName: string;
  challenge: Challenge;
  /** How often the nonce has been used. */
  count: number;
  /** The algorithms whose answers it has refused. */
  readonly refused: Set<string>;
}

/** Answers the challenges that one request meets on its way, and keeps every earlier answer. */
export class Authenticator {
  /** Why the last challenge got no answer, as a sentence for the user. */
  failure: string | undefined;
  readonly #credentials: Credentials;
  readonly #realms = new Map<string, Realm>();
  #rounds = 0;

  constructor(credentials: Credentials) {
    this.#credentials = credentials;
  }

  /** Whether the request has been given credentials. */
  get hasAnswered(): boolean {
    return this.#realms.size > 0;
  }

  /** Takes a 401 or 407. True if the request is worth sending again. */
  accept(response: SipMessage): boolean {
    this.failure =
      ++this.#rounds > MAX_ROUNDS
        ? 'The server keeps sending new challenges, without refusing the password.'
        : this.#learnFrom(response);
    return this.failure === undefined;
  }

  /** The headers for the next attempt. */
  sign(request: SignedRequest): Header[] {
    return [...this.#realms.values()].map((realm) => ({
      name: realm.headerName,
      value: authorize(realm.challenge, this.#credentials, request, { count: ++realm.count }),
    }));
  }

  #learnFrom(response: SipMessage): string | undefined {
    let obstacle: string | undefined;
    const outcomes = Object.entries(AUTHORIZATION_HEADERS).flatMap(([name, headerName]) => {
      const challenges = parseChallenges(headerValues(response, name));
      // A Digest that we cannot answer says more than a scheme that nobody expects us to have.
      const telling = challenges.find(({ scheme }) => /^digest$/i.test(scheme)) ?? challenges[0];
      obstacle ??= telling && obstacleTo(telling, this.#credentials);
      const usable = challenges.filter((each) => !obstacleTo(each, this.#credentials));
      const realms = [...new Set(usable.map(realmOf))].slice(0, MAX_REALMS);
      return realms.map((realm) =>
        this.#choose(
          headerName,
          usable.filter((each) => realmOf(each) === realm),
        ),
      );
    });
    if (outcomes.includes(true)) return undefined;
    if (outcomes.length > 0) return 'Check the user name and the password.';
    if (obstacle === 'a password') return 'It needs a password.';
    return obstacle ? `The server wants ${obstacle}.` : 'The server sent no challenge to answer.';
  }

  /** Takes one realm's challenges. False if it has refused every answer that we can give. */
  #choose(headerName: string, challenges: Challenge[]): boolean {
    const key = `${headerName} ${challenges.map(realmOf)[0]}`;
    const known = this.#realms.get(key);
    const refused = known?.refused ?? new Set();
    const isStale = challenges.some(({ parameters }) =>
      /^true$/i.test(parameters.get('stale') ?? ''),
    );
    // A server may offer SHA-256 and yet hold only an MD5 hash for this account.
    if (known && !isStale) refused.add(algorithmOf(known.challenge).name);
    // RFC 8760 §2.4: the server lists them in the order that it prefers.
    const challenge = challenges.find((each) => !refused.has(algorithmOf(each).name));
    if (!challenge || (!known && this.#realms.size === MAX_REALMS)) return false;
    const isSameNonce =
      known?.challenge.parameters.get('nonce') === challenge.parameters.get('nonce');
    this.#realms.set(key, {
      headerName,
      challenge,
      refused,
      count: (isSameNonce && known?.count) || 0,
    });
    return true;
  }
}

export function withoutChallenges<Message extends SipMessage>(response: Message): Message {
  const challenges = headersNamed(response, ...Object.keys(AUTHORIZATION_HEADERS));
  return { ...response, headers: response.headers.filter((each) => !challenges.includes(each)) };
}

function realmOf({ parameters }: Challenge): string {
  return parameters.get('realm') ?? '';
}
