import { NameAddrHeader, URI } from 'sip.js';
import { memoize } from '../../../lib/base/memoize.js';
import { type Parameters, parseParameters, splitNameAddress } from '../../../lib/sip/fields.js';
import { percentDecode, readable } from '../../../lib/sip/text.js';
import { uriInternals } from './internals.js';

/** sip.js's URI needs a host, and a `tel:` or `urn:` address has none. */
const NO_HOST = 'invalid';

/**
 * A URI of any scheme that is written as it was read, until someone changes it. sip.js's own
 * refuses `tel:` and many hosts, escapes `;` in a user, and throws on `%`.
 */
export class VerbatimUri extends URI {
  readonly #read: Parts;

  constructor(text: string) {
    const read = splitUri(text);
    super(read.scheme, read.user, read.host, read.port, read.parameters, read.headers as never);
    this.#read = read;
  }

  override clone(): URI {
    return this.#isUnchanged() ? new VerbatimUri(this.#read.text) : super.clone();
  }

  override toRaw(): string {
    return this.#isUnchanged() ? this.#read.text : super.toRaw();
  }

  override toString(): string {
    return this.#isUnchanged() ? this.#read.text : super.toString();
  }

  #isUnchanged(): boolean {
    const { scheme, user, host, port, parameters, headers } = this.#read;
    return (
      this.scheme === scheme.toLowerCase() &&
      this.user === user &&
      this.host === host.toLowerCase() &&
      this.port === port &&
      JSON.stringify(this.parameters) === JSON.stringify(parameters) &&
      String(Object.values(uriInternals(this).headers)) === String(Object.values(headers))
    );
  }
}

interface Parts {
  readonly text: string;
  readonly scheme: string;
  readonly user: string;
  readonly host: string;
  readonly port: number | undefined;
  readonly parameters: Record<string, string>;
  readonly headers: Record<string, string>;
}

const splitUri = memoize((text: string): Parts => {
  const [prefix = '', scheme = 'sip'] = /^([a-z][\w+.-]*):/i.exec(text) ?? [];
  const rest = text.slice(prefix.length);
  const at = rest.indexOf('@');
  const [place = '', query = ''] = rest.slice(at + 1).split('?');
  const [address = '', ...parameters] = place.split(';');
  const hasHost = /^sips?$/i.test(scheme) || at >= 0;
  const [, host, port] = (hasHost && /^(\[.*?\]|[^:]*)(?::(\d+))?/.exec(address)) || [];
  const fields = query.split('&').flatMap((field) => {
    const [, name, value = ''] = /^([a-z][a-z\d-]*)=(.*)$/i.exec(field) ?? [];
    return name ? [[name.toLowerCase(), value]] : [];
  });
  return {
    text: text.replace(/\s/g, encodeURIComponent),
    scheme,
    user: percentDecode(hasHost ? rest.slice(0, Math.max(at, 0)) : address),
    host: host || NO_HOST,
    port: port ? Number(port) : undefined,
    parameters: recordOf(parseParameters(parameters)),
    headers: Object.fromEntries(fields),
  };
});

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
