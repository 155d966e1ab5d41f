import dns, { type NaptrRecord, type SrvRecord } from 'node:dns';
import { readFile } from 'node:fs/promises';
import { onAbort, throwIfAborted, untilAborted } from '../base/abort.js';
import { systemClock } from '../base/clock.js';
import { codeOf, isOutOfDescriptors, OUT_OF_DESCRIPTORS, StunmuxError } from '../base/errors.js';
import { gather } from '../base/race.js';
import { parseAddress } from './address.js';
import { FAMILIES, type Family } from './endpoint.js';

/**
 * DNS, without a cache. When DNS itself fails, a method rejects with an error whose `cause` has
 * Node's code for that, such as `ETIMEOUT` or `ESERVFAIL`.
 */
export interface Resolver {
  /** Every address of `name`, in both families if none is given. Rejects with `DNS_FAILED`. */
  addresses(name: string, family: Family | undefined, signal?: AbortSignal): Promise<string[]>;
  /** The SRV records of `name`; none if it has none. */
  services(name: string, signal?: AbortSignal): Promise<SrvRecord[]>;
  /** The NAPTR records of `name`; none if it has none. */
  naptr?(name: string, signal?: AbortSignal): Promise<NaptrRecord[]>;
}

/** The codes with which DNS says that there is no such record. Any other is no answer. */
const NO_SUCH_RECORD = ['ENOTFOUND', 'ENODATA', 'EBADNAME'];
/** Each try waits twice as long as the last. */
const SERVICE_RETRIES = { timeout: 400, tries: 3 };
const ADDRESS_RETRIES = { timeout: 1000, tries: 3 };
/** Some resolvers drop every AAAA query. The slower family still gets a second try. */
const FAMILY_GRACE_MS = 1300;

/** Whether a look-up failed because DNS did, and not because the name has no such record. */
export function isDnsOutage(error: unknown): error is Error {
  const code = error instanceof Error ? codeOf(error.cause) : undefined;
  return codeOf(error) === 'DNS_FAILED' && code !== undefined && !NO_SUCH_RECORD.includes(code);
}

export const systemResolver: Resolver = {
  async addresses(name, family, signal) {
    const found = await findAddresses(name, family, signal).catch((cause: unknown) => {
      throwIfAborted(signal);
      throw dnsError(`${family ?? 'IP'} address`, name, cause);
    });
    return [...new Set(found.flatMap((address) => parseAddress(address) ?? []))];
  },
  services: (name, signal) => findRecords('SRV', name, signal, (to) => to.resolveSrv(name)),
  naptr: (name, signal) => findRecords('NAPTR', name, signal, (to) => to.resolveNaptr(name)),
};

export function dnsError(what: string, name: string, cause: unknown): StunmuxError {
  const code = codeOf(cause) ?? '';
  if (isOutOfDescriptors(cause)) {
    return new StunmuxError('DNS_FAILED', `cannot ask DNS for ${name}: ${OUT_OF_DESCRIPTORS}.`, {
      cause,
    });
  }
  const message = NO_SUCH_RECORD.includes(code)
    ? `found no ${what} for ${name} (${code}). Check the name and this host's DNS.`
    : `DNS failed to give the ${what} of ${name} (${code}). Check this host's DNS.`;
  return new StunmuxError('DNS_FAILED', message, { cause });
}

type Query<T> = (client: dns.promises.Resolver) => Promise<T[]>;

function findRecords<T>(
  type: string,
  name: string,
  signal: AbortSignal | undefined,
  ask: Query<T>,
): Promise<T[]> {
  return query(SERVICE_RETRIES, signal, ask).catch((cause: unknown) => {
    throwIfAborted(signal);
    throw dnsError(`${type} records`, name, cause);
  });
}

/**
 * The system's look-up cannot be cancelled. While DNS is silent it holds one of Node's four
 * threads, and even `process.exit`, for 10 s or more. So it gets only what DNS does not know.
 */
async function findAddresses(
  name: string,
  family: Family | undefined,
  signal: AbortSignal | undefined,
): Promise<string[]> {
  if (!(await isForDns(name))) return askSystem(name, family, signal);
  return askDns(name, family, signal).then(
    (known) => (known.length > 0 ? known : askSystem(name, family, signal)),
    // The system may report an outage as an unknown name.
    (outage: unknown) => askSystem(name, family, signal).catch(() => Promise.reject(outage)),
  );
}

/** Not for names that the system knows better: by a search domain, mDNS or /etc/hosts. */
async function isForDns(name: string): Promise<boolean> {
  // Elsewhere the system follows settings that cannot be seen from here.
  if (process.platform !== 'linux') return false;
  if (!name.includes('.') || /\.(local|localhost)\.?$/.test(name)) return false;
  const hosts = await readFile('/etc/hosts', 'latin1').catch((error: unknown) => {
    // The query would fail too, and look like a name server that is down.
    if (isOutOfDescriptors(error)) throw error;
    return '';
  });
  return !hosts.toLowerCase().includes(name);
}

function askDns(name: string, family?: Family, signal?: AbortSignal): Promise<string[]> {
  const lookUps = (family ? [family] : FAMILIES).map((each) =>
    query(ADDRESS_RETRIES, signal, (client) =>
      each === 'IPv4' ? client.resolve4(name) : client.resolve6(name),
    ),
  );
  return gather(lookUps, systemClock, FAMILY_GRACE_MS);
}

async function askSystem(name: string, family?: Family, signal?: AbortSignal): Promise<string[]> {
  throwIfAborted(signal);
  const options = { all: true, family: family ? { IPv4: 4, IPv6: 6 }[family] : 0 } as const;
  const found = await untilAborted(dns.promises.lookup(name, options), signal);
  return found.map(({ address }) => address);
}

/** The records that DNS gives. Rejects if it gives no answer. */
async function query<T>(
  retries: dns.ResolverOptions,
  signal: AbortSignal | undefined,
  ask: Query<T>,
): Promise<T[]> {
  throwIfAborted(signal);
  const client = newClient(retries);
  const stopListening = onAbort(signal, () => client.cancel());
  try {
    return await ask(client);
  } catch (error) {
    if (NO_SUCH_RECORD.includes(codeOf(error) ?? '')) return [];
    throw error;
  } finally {
    stopListening();
  }
}

/** Each list of name servers that the system has had since this module was loaded. */
const systemServers = new Set([new dns.promises.Resolver().getServers().join()]);

/**
 * A new client reads the system's servers afresh, whereas Node's default one keeps its first.
 * A default that the system never had comes from the program's `dns.setServers`, and is kept.
 */
function newClient(retries: dns.ResolverOptions): dns.promises.Resolver {
  const client = new dns.promises.Resolver(retries);
  systemServers.add(client.getServers().join());
  const chosen = dns.promises.getServers();
  if (!systemServers.has(chosen.join())) client.setServers(chosen);
  return client;
}
