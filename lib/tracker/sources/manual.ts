import { withDeadline } from '../../base/clock.js';
import { formatDuration } from '../../base/duration.js';
import { invalidArgument, StunmuxError } from '../../base/errors.js';
import { isHostAddress, parseAddress } from '../../net/address.js';
import { requirePort } from '../../net/endpoint.js';
import { parseHostPort } from '../../net/host-port.js';
import { DEFAULT_TIMEOUT } from '../../stun/client/request.js';
import type { Settings } from '../settings.js';
import type { AddressSource, Finding, ManualAddress } from '../types.js';
import { PolledSource } from './polled-source.js';

/** As the address of a finding: whatever the best address is at the time. */
export const AUTO = 'auto';

const MAX_RECORDS = 16;

/** Throws for an entry that makes no sense, before anything is asked. */
export function manualSource(entry: ManualAddress, settings: Settings): AddressSource {
  const { external, localPort } = typeof entry === 'string' ? { external: entry } : { ...entry };
  if (typeof external !== 'string') {
    throw invalidArgument('a manual address is a text such as "203.0.113.5:5060" or "AUTO:5060".');
  }
  if (localPort !== undefined) requirePort('localPort', localPort);
  const { host, port } = parseHostPort(external);
  const finding = { address: host, port, local: { port: localPort ?? port } };
  if (host === AUTO) {
    if (port === undefined) throw invalidArgument('AUTO needs a port, as in AUTO:5060.');
  } else if (!parseAddress(host)) {
    return new NameSource(finding, settings);
  } else if (!isHostAddress(host)) {
    throw invalidArgument(`no host can have the address ${host}. Name the public one, or AUTO.`);
  }
  return { name: 'manual', start: (sink) => sink.report([finding]) };
}

/** A dynamic DNS name. */
class NameSource extends PolledSource {
  readonly #entry: Finding;

  constructor(entry: Finding, settings: Settings) {
    super('dns', settings, { interval: settings.dnsInterval });
    this.#entry = entry;
  }

  protected async query(signal: AbortSignal): Promise<Finding[]> {
    const { platform, family, timeout = DEFAULT_TIMEOUT } = this.settings;
    const name = this.#entry.address;
    const failure = (what: string): StunmuxError =>
      new StunmuxError('DNS_FAILED', `DNS gave ${what}. Check the name and this host's DNS.`);
    const onTimeout = (): StunmuxError =>
      failure(`no answer for ${name} in ${formatDuration(timeout)}`);
    const records = await withDeadline(platform.clock, { timeout, signal, onTimeout }, (deadline) =>
      platform.resolver.addresses(name, family, deadline),
    );
    // Providers park the name of an offline host on 0.0.0.0.
    const addresses = records.filter(isHostAddress).sort().slice(0, MAX_RECORDS);
    if (addresses.length === 0) throw failure(`only ${records.join(', ')} for ${name}`);
    return addresses.map((address) => ({ ...this.#entry, address }));
  }
}
