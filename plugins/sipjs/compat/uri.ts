import { NameAddrHeader, URI } from 'sip.js';
import { type Parameters, parseParameters, splitNameAddress } from '../../../lib/sip/fields.js';
import { percentDecode, readable } from '../../../lib/sip/text.js';

/** sip.js's URI needs a host, and a `tel:` or `urn:` address has none. */
const NO_HOST = 'invalid';

/**
 * A URI of any scheme that is written as it was read, until someone changes it. sip.js's own
 * refuses `tel:` and many hosts, escapes `;` in a user, and throws on `%`.
 */
export class VerbatimUri extends URI {
  readonly #text: string;
  readonly #unchanged: string;

  constructor(text: string) {
    const { scheme, user, host, port, parameters, headers } = splitUri(text);
    super(scheme, user, host, port, recordOf(parameters), headers);
    this.#text = text.replace(/\s/g, encodeURIComponent);
    this.#unchanged = this.#snapshot();
  }

  override clone(): URI {
    return this.#isUnchanged() ? new VerbatimUri(this.#text) : super.clone();
  }

  override toRaw(): string {
    return this.#isUnchanged() ? this.#text : super.toRaw();
  }

  override toString(): string {
    return this.#isUnchanged() ? this.#text : super.toString();
  }

  #isUnchanged(): boolean {
    return this.#snapshot() === this.#unchanged;
  }

  #snapshot(): string {
    // All of a URI's own fields, the private ones too.
    return JSON.stringify(this);
  }
}

function splitUri(text: string) {
  const [prefix = '', scheme = 'sip'] = /^([a-z][\w+.-]*):/i.exec(text) ?? [];
  const rest = text.slice(prefix.length);
  const at = rest.indexOf('@');
  const [place = '', query = ''] = rest.slice(at + 1).split('?');
  const [address = '', ...parameters] = place.split(';');
  const hasHost = /^sips?$/i.test(scheme) || at >= 0;
  const [, host, port] = (hasHost && /^(\[.*?\]|[^:]*)(?::(\d+))?/.exec(address)) || [];
  const fields = query.split('&').flatMap((field) => {
    const [, name, value = ''] = /^([\w-]+)=(.*)$/.exec(field) ?? [];
    return name ? [[name.toLowerCase(), [value]]] : [];
  });
  return {
    scheme,
    user: percentDecode(hasHost ? rest.slice(0, Math.max(at, 0)) : address),
    host: host || NO_HOST,
    port: port ? Number(port) : undefined,
    parameters: parseParameters(parameters),
    headers: Object.fromEntries(fields) as Record<string, string[]>,
  };
}

export function nameAddressOf(value: string): NameAddrHeader {
  const { displayName, address, parameters } = splitNameAddress(value);
  return new NameAddrHeader(new VerbatimUri(address), readable(displayName), recordOf(parameters));
}

/** sip.js has null for a parameter without a value, and keeps them all in a plain object. */
function recordOf(parameters: Parameters): Record<string, string> {
  const record: Record<string, unknown> = {};
  for (const [name, value] of parameters) if (name !== '__proto__') record[name] = value || null;
  return record as Record<string, string>;
}
