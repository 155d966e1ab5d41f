import { basename, resolve } from 'node:path';
import { isAnswered } from '../../../lib/check/probes.js';
import type { LiveSystem } from '../../../lib/diagnose/live.js';
import { checkNat, type Family, isPublicAddress, parseAddress } from '../../../lib/index.js';
import { DnsSearch } from '../../../lib/net/dns-search.js';
import { readConfig } from '../config/read.js';
import { addressesBehindAmi } from '../control/ami-host.js';
import type { RemoteOptions } from '../control/remote.js';
import { chanSip } from '../drivers/chan-sip.js';
import { inspectHost } from '../drivers/host.js';
import { pjsip } from '../drivers/pjsip.js';
import { type Forwarding, readRtpRange, testForwarding } from '../findings/forwarding.js';
import { objectsIn, settingOf } from '../findings/objects.js';
import { advertisedBy, outwardTransports, type Transport } from '../findings/transports.js';
import { notConfigured, requireDirectory } from '../plan.js';
import { judge } from './judge.js';
import { type Snapshot, takeSnapshot } from './snapshot.js';

export interface InspectOptions extends RemoteOptions {
  /** The folder of `pjsip.conf`. */
  readonly directory: string;
  /** STUN servers. Testing the RTP range takes one with RFC 5780. */
  readonly servers: readonly string[];
  /** Whose transports to check. Default: IPv4. */
  readonly family?: Family | undefined;
  /** For each test of the NAT. Default: 5000. */
  readonly timeout?: number | undefined;
  /** The command that sets the address, for the fixes to name. */
  readonly externipCommand?: string | undefined;
}

const ELSEWHERE: Forwarding = {
  status: 'untested',
  reason: 'Asterisk is on another host or in a container, where the forward leads.',
  fix: 'Run "stunmux check --port N" there, with a free port of the range.',
};

/** Holds Asterisk's settings against the NAT that it is behind. It changes nothing. */
export async function inspectAsterisk(options: InspectOptions): Promise<LiveSystem> {
  const directory = resolve(requireDirectory(options?.directory));
  const { ami, signal, servers, family = 'IPv4', timeout } = options;
  const { files, isManaged } = await readFiles(directory);
  const probe = { servers, family, timeout, signal };
  const [nat, snapshot, ownAddresses] = await Promise.all([
    checkNat(probe),
    takeSnapshot(directory, files, options),
    ami && addressesBehindAmi(ami, signal),
  ]);
  const seen = nat.publicEndpoint?.address;
  const publicAddress = seen && isPublicAddress(seen) ? seen : undefined;
  const transports = outwardTransports(snapshot.transports, { family, publicAddress });
  const [host, resolved, forwarding] = await Promise.all([
    inspectHost(ownAddresses),
    resolveNames(transports, probe),
    ownAddresses || !publicAddress ? ELSEWHERE : testForwarding(snapshot.range, probe),
  ]);
  const mediaAddresses = new Set(snapshot.endpoints.map((one) => settingOf(one, 'media_address')));
  const around = {
    family,
    host,
    publicAddress,
    outside: nat.probes
      .filter(isAnswered)
      .map(({ to }) => to.address)
      .filter(isPublicAddress),
    resolved,
    isMediaSetByEndpoints: mediaAddresses.size === 1 && mediaAddresses.has(publicAddress ?? ''),
    externip: options.externipCommand ?? 'stunmux externip --asterisk-dir DIR',
    isManaged,
  };
  return judge({ files, snapshot, transports, around, nat, forwarding });
}

async function readFiles(directory: string): Promise<{ files: Snapshot; isManaged: boolean }> {
  const config = await readConfig(directory, pjsip.file);
  if (!config && !(await readConfig(directory, chanSip.file))) throw await notConfigured(directory);
  const files = {
    transports: config ? objectsIn(config.sections, 'transport', directory) : [],
    endpoints: config ? objectsIn(config.sections, 'endpoint', directory) : [],
    range: await readRtpRange(directory),
    isRunning: false,
    findings: [],
  };
  const isManaged = config?.includes.some(({ path }) => basename(path) === pjsip.generatedFile);
  return { files, isManaged: isManaged ?? false };
}

/** A name that DNS does not answer for has no addresses. */
async function resolveNames(
  transports: readonly Transport[],
  { family, signal }: Pick<InspectOptions, 'family' | 'signal'>,
): Promise<Map<string, readonly string[]>> {
  const values = transports.flatMap(advertisedBy).flatMap(([, value]) => value ?? []);
  const dns = new DnsSearch({ signal });
  const lookUps = [...new Set(values)]
    .filter((value) => !parseAddress(value))
    .map(async (name) => [name, await dns.addresses(name, family).catch(() => [])] as const);
  return new Map(await Promise.all(lookUps));
}
