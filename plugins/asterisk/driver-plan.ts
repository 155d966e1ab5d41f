import { join } from 'node:path';
import { codeOf } from '../../lib/base/errors.js';
import { printable, StunmuxError } from '../../lib/index.js';
import { FAMILIES, familyOf } from '../../lib/net/endpoint.js';
import type { Inputs } from './config/inputs.js';
import type { Config } from './config/read.js';
import { asUnicode } from './config/syntax.js';
import type { Driver, Override, SipPort } from './drivers/driver.js';
import type { Host } from './drivers/host.js';
import { fileFailed } from './files/errors.js';
import { formatGenerated, type Remembered, readGenerated } from './files/generated.js';
import { danglingLink, destinationOf, requireOwner } from './files/links.js';
import { freePbxWarnings } from './freepbx.js';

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
  /** The local networks that it gets. */
  readonly localNets?: readonly string[];
  /** Whether they add to some of the admin's. */
  readonly hasOwnLocalNets?: boolean;
  readonly ports: readonly SipPort[];
}

export interface DriverPlan {
  readonly targets: readonly Target[];
  /** Empty when the files are right already. */
  readonly changes: readonly Change[];
  /** The paths of generated files to delete after the changes. */
  readonly obsolete?: readonly string[];
  readonly warnings: readonly string[];
  /** A sentence for each differing value of the admin's own that the address overrides. */
  readonly overridden: readonly string[];
  /** A sentence for anything else that the changes do unasked. */
  readonly notes?: readonly string[];
}

/** A plan's options, once they are checked. */
export interface Request {
  readonly directory: string;
  readonly address: string;
  readonly localNets: readonly string[] | undefined;
  readonly ownAddresses: readonly string[] | undefined;
}

/** The part of a plan that concerns one of Asterisk's two SIP stacks. */
export async function planDriver(
  driver: Driver,
  config: Config,
  request: Request & { host: Host; inputs: Inputs },
): Promise<DriverPlan> {
  const { directory, address, host } = request;
  const { module, generatedFile } = driver;
  const previous = await readGenerated(directory, driver, request.inputs);
  const { addresses, localNets } = updated(previous, request);
  const warnings: string[] = [];
  const notes: string[] = [];

  // The other family's sections are worked out afresh too, so that none outlives its transport.
  const [IPv4 = [], IPv6 = []] = FAMILIES.map((family): Override[] => {
    const own = addresses[family];
    if (!own) return [];
    return driver.overrides(config.sections, {
      address: own,
      family,
      host,
      localNets: localNets.filter((network) => familyOf(network) === family),
      includedAt: config.includedAt,
      warn: (warning) => own === address && warnings.push(warning),
      note: (note) => own === address && notes.push(note),
    });
  });
  const overrides = [...IPv4, ...IPv6];
  const ours = { IPv4, IPv6 }[familyOf(address)];
  if (ours.length === 0) delete addresses[familyOf(address)];

  // A plain #include needs its file, even with nothing in it.
  const isWanted = previous.files.has(generatedFile) || config.includedAt || overrides.length > 0;
  const files = isWanted ? formatGenerated(driver, { addresses, localNets }, overrides) : new Map();
  const change = (action: Change['action'], name: string, text: string): Change => {
    return { module, action, path: join(directory, name), content: Buffer.from(text, 'latin1') };
  };
  const changes = [...files]
    .filter(([name, text]) => text !== previous.files.get(name))
    .map(([name, text]) => change('replace', name, text));
  if (!config.includedAt && overrides.length > 0) {
    changes.push(change('append', driver.file, includeLine(driver, config)));
  }
  for (const { path } of changes) await requireWritableLinks(path);
  if (previous.isRewritten) {
    const path = printable(join(directory, generatedFile));
    notes.push(`AMI's UpdateConfig has rewritten ${path}, which needs repair.`);
  }
  return {
    targets: ours.map((override) => targetOf(driver, override)),
    changes,
    obsolete: [...previous.files.keys()]
      .filter((name) => !files.has(name))
      .map((name) => join(directory, name)),
    warnings: [
      ...freePbxWarnings(driver, config, directory, overrides),
      ...config.warnings,
      ...warnings,
    ],
    overridden: ours.flatMap((override) => override.overridden),
    notes,
  };
}

/** A run speaks for its own family alone. */
function updated(previous: Remembered, { address, localNets = [] }: Request): Remembered {
  const family = familyOf(address);
  const netsOf = (each: string): string[] =>
    (each === family ? localNets : previous.localNets).filter((net) => familyOf(net) === each);
  return {
    addresses: { ...previous.addresses, [family]: address },
    localNets: [...new Set(FAMILIES.flatMap(netsOf))],
  };
}

function targetOf({ module }: Driver, override: Override): Target {
  const { name, addresses: settings, networks: localNets, hasOwnLocalNets, ports } = override;
  return { module, section: asUnicode(name), settings, localNets, hasOwnLocalNets, ports };
}

/** The writing checks again. Here it shows in a dry run, and spares the other driver. */
async function requireWritableLinks(path: string): Promise<void> {
  try {
    await requireOwner(await destinationOf(path));
  } catch (error) {
    const dangling = codeOf(error) === 'ENOENT' && (await danglingLink(path));
    if (dangling) throw new StunmuxError('FILE_FAILED', `${dangling}, whose folder is missing.`);
    throw fileFailed('write', path, error);
  }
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
