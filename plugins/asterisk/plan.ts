import { join, resolve } from 'node:path';
import { invalidArgument } from '../../lib/base/errors.js';
import { parseAddress, printable, StunmuxError } from '../../lib/index.js';
import { FAMILIES, familyOf } from '../../lib/net/endpoint.js';
import { type Config, readConfig } from './config/read.js';
import { asUnicode } from './config/syntax.js';
import { chanSip } from './drivers/chan-sip.js';
import type { Driver, Override, SipPort } from './drivers/driver.js';
import { privateNetworks } from './drivers/networks.js';
import { pjsip } from './drivers/pjsip.js';
import { fileFailed } from './files/errors.js';
import { formatGenerated, readGenerated } from './files/generated.js';
import { destinationOf, requireOwner } from './files/links.js';

export interface PlanOptions {
  /** The folder of `pjsip.conf` and `sip.conf`. */
  readonly directory: string;
  /** The public IPv4 or IPv6 address. */
  readonly address: string;
}

/** A generated file to replace, or a line to append to the admin's own file. */
export interface Change {
  readonly module: Driver['module'];
  readonly action: 'replace' | 'append';
  readonly path: string;
  readonly content: Uint8Array;
}

/** A PJSIP transport, or the `[general]` of chan_sip, that takes the address. */
export interface Target {
  readonly module: Driver['module'];
  readonly section: string;
  /** The keys that carry the address, with their values. A key left alone is missing. */
  readonly settings: Readonly<Record<string, string>>;
  readonly ports: readonly SipPort[];
}

export interface Plan extends PlanOptions {
  readonly targets: readonly Target[];
  /** Empty when the files are right already. */
  readonly changes: readonly Change[];
  readonly warnings: readonly string[];
  /** A sentence for each differing value of the admin's own that the address overrides. */
  readonly overridden: readonly string[];
}

type Part = Pick<Plan, 'targets' | 'changes' | 'warnings' | 'overridden'>;

const MAX_WARNINGS = 50;
const HEADER_LENGTH = 1000;

export const DRIVERS = { res_pjsip: pjsip, chan_sip: chanSip } as const;

/** Works out what it takes for Asterisk to advertise `address`. It only reads. */
export async function planExternalAddress(options: PlanOptions): Promise<Plan> {
  const directory = resolve(requireDirectory(options.directory));
  const address = requireAddress(options.address);
  const parts: Part[] = [];
  const failures: StunmuxError[] = [];
  for (const driver of Object.values(DRIVERS)) {
    try {
      const config = await readConfig(directory, driver.file, driver.generatedFile);
      if (config) parts.push(await planDriver(driver, config, { directory, address }));
    } catch (error) {
      if (!(error instanceof StunmuxError)) throw error;
      // Often a leftover that Asterisk no longer reads, which must not hold back the other driver.
      failures.push(error);
      const warnings = [`${driver.module} gets no address: ${error.message}`];
      parts.unshift({ targets: [], changes: [], warnings, overridden: [] });
    }
  }
  const targets = parts.flatMap((part) => part.targets);
  if (failures.length > 0 && targets.length === 0) throw failures[0];
  if (parts.length === 0) {
    throw new StunmuxError(
      'INVALID_CONFIG',
      `there is no pjsip.conf or sip.conf in ${printable(directory)}. Name Asterisk's configuration directory, such as /etc/asterisk.`,
    );
  }
  return {
    directory,
    address,
    targets,
    changes: parts.flatMap((part) => part.changes),
    warnings: capWarnings(parts.flatMap((part) => part.warnings)),
    overridden: capWarnings(parts.flatMap((part) => part.overridden)),
  };
}

/** One mistake in a template is a warning for each section that is built on it. */
function capWarnings(warnings: string[]): string[] {
  const more = warnings.length - MAX_WARNINGS;
  if (more <= 1) return warnings;
  return [...warnings.slice(0, MAX_WARNINGS), `${more} more warnings are left out.`];
}

async function planDriver(
  driver: Driver,
  config: Config,
  { directory, address }: PlanOptions,
): Promise<Part> {
  const { module } = driver;
  const path = join(directory, driver.generatedFile);
  const previous = await readGenerated(path);
  const addresses = { ...previous?.addresses, [familyOf(address)]: address };
  const warnings = [...freePbxWarnings(driver, config, directory), ...config.warnings];
  const networks = await privateNetworks();

  // The other family's sections are worked out afresh too, so that none outlives its transport.
  const [IPv4 = [], IPv6 = []] = FAMILIES.map((family): Override[] => {
    const own = addresses[family];
    if (!own) return [];
    return driver.overrides(config.sections, {
      address: own,
      family,
      networks: networks.filter((network) => familyOf(network) === family),
      includedAt: config.includedAt,
      warn: (warning) => own === address && warnings.push(warning),
    });
  });
  const overrides = [...IPv4, ...IPv6];
  const ours = { IPv4, IPv6 }[familyOf(address)];
  if (ours.length === 0) delete addresses[familyOf(address)];

  const changes: Change[] = [];
  const text = formatGenerated(addresses, overrides, driver.networkKey);
  // A plain #include needs its file, even with nothing in it.
  if (text !== previous?.text && (previous || config.includedAt || overrides.length > 0)) {
    changes.push({ module, action: 'replace', path, content: Buffer.from(text, 'latin1') });
  }
  if (!config.includedAt && overrides.length > 0) {
    const content = Buffer.from(includeLine(driver, config));
    changes.push({ module, action: 'append', path: join(directory, driver.file), content });
  }
  const targets = ours.map(({ name, addresses: settings, ports }) => {
    return { module, section: asUnicode(name), settings, ports };
  });
  for (const change of changes) await requireSafeLinks(change.path);
  return { targets, changes, warnings, overridden: ours.flatMap((one) => one.overridden) };
}

/** The writing checks again. Here it shows in a dry run, and spares the other driver. */
async function requireSafeLinks(path: string): Promise<void> {
  try {
    await requireOwner(await destinationOf(path));
  } catch (error) {
    throw fileFailed('write', path, error);
  }
}

function freePbxWarnings(
  driver: Driver,
  { text, includedAt }: Config,
  directory: string,
): string[] {
  const main = printable(join(directory, driver.file));
  const isElsewhere = includedAt && !includedAt.startsWith(`${main}:`);
  if (isElsewhere || !/generated by FreePBX/i.test(text.slice(0, HEADER_LENGTH))) return [];
  return [
    `FreePBX generates ${main}, and drops a line added there at its next "Apply Config". Put #tryinclude "${driver.generatedFile}" in ${driver.freePbxFile}.`,
  ];
}

function includeLine(driver: Driver, { text, openCommentAt }: Config): string {
  // Closing the comment for the admin would leave a stray `--;` once they close it themselves.
  if (openCommentAt) {
    throw new StunmuxError(
      'INVALID_CONFIG',
      `${openCommentAt}: a block comment runs from here to the end of the file, and would hide the #tryinclude line. Pair each ";--" with a "--;".`,
    );
  }
  const newline = text.includes('\r\n') ? '\r\n' : '\n';
  const separator = text === '' || text.endsWith('\n') ? '' : newline;
  return `${separator}#tryinclude "${driver.generatedFile}"${newline}`;
}

function requireDirectory(directory: string): string {
  if (typeof directory === 'string' && directory !== '') return directory;
  throw invalidArgument('name a directory, such as /etc/asterisk.');
}

function requireAddress(text: string): string {
  const address = parseAddress(String(text).trim());
  const isUsable = address && !address.includes('%') && !['0.0.0.0', '::'].includes(address);
  if (isUsable) return address;
  throw invalidArgument(
    `"${printable(String(text))}" is not an IP address that Asterisk can advertise.`,
  );
}
