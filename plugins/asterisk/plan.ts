import { resolve } from 'node:path';
import { invalidArgument } from '../../lib/base/errors.js';
import { shown } from '../../lib/base/wording.js';
import { parseAddress, printable, StunmuxError } from '../../lib/index.js';
import { Inputs } from './config/inputs.js';
import { readConfig } from './config/read.js';
import { type DriverPlan, planDriver, type Request } from './driver-plan.js';
import { type Host, inspectHost } from './drivers/host.js';
import { DRIVERS } from './drivers/index.js';
import { parseNetwork } from './drivers/local-net.js';
import { danglingLink } from './files/links.js';

export interface PlanOptions {
  /** The folder of `pjsip.conf` and `sip.conf`. */
  readonly directory: string;
  /** The public IPv4 or IPv6 address. */
  readonly address: string;
  /** The networks that reach Asterisk without NAT, in place of the default: all private ranges. */
  readonly localNets?: readonly string[] | undefined;
  /** Asterisk's own addresses, if they are not this host's, as in a container. */
  readonly ownAddresses?: readonly string[] | undefined;
}

export interface Plan extends PlanOptions, DriverPlan {}

const MAX_WARNINGS = 50;

/** Works out what it takes for Asterisk to advertise `address`. It only reads. */
export function planExternalAddress(options: PlanOptions): Promise<Plan> {
  return new Planner().plan(options);
}

/** Plans again and again, and reads the files only if one of them has changed. */
export class Planner {
  #last: { key: string; inputs: Inputs; plan: Plan } | undefined;

  /** False if the last plan may come from a file that was only half saved. */
  get isSettled(): boolean {
    return this.#last?.inputs.areSettled ?? false;
  }

  async plan(options: PlanOptions): Promise<Plan> {
    const request: Request = {
      directory: resolve(requireDirectory(options.directory)),
      address: requireAddress(options.address),
      localNets: requireList('localNets', options.localNets)?.map(requireNetwork),
      ownAddresses: requireList('ownAddresses', options.ownAddresses)?.map(requireAddress),
    };
    const host = await inspectHost(request.ownAddresses);
    const key = JSON.stringify([request, host]);
    if (this.#last?.key === key && this.isSettled) return this.#last.plan;
    const inputs = new Inputs();
    const plan = merge(request, await planDrivers(request, host, inputs));
    this.#last = { key, inputs, plan };
    return plan;
  }
}

async function planDrivers(request: Request, host: Host, inputs: Inputs): Promise<DriverPlan[]> {
  const { directory } = request;
  const plans: DriverPlan[] = [];
  const failures: StunmuxError[] = [];
  for (const driver of Object.values(DRIVERS)) {
    try {
      const config = await readConfig(directory, driver.file, {
        skip: driver.generatedFile,
        inputs,
      });
      if (config) plans.push(await planDriver(driver, config, { ...request, host, inputs }));
    } catch (error) {
      if (!(error instanceof StunmuxError)) throw error;
      // Often a leftover that Asterisk no longer reads, which must not hold back the other driver.
      failures.push(error);
      const warnings = [`${driver.module} gets no address: ${error.message}`];
      plans.unshift({ ...merge(request, []), warnings });
    }
  }
  if (failures.length > 0 && plans.every(({ targets }) => targets.length === 0)) throw failures[0];
  if (plans.length === 0) throw await notConfigured(directory);
  return plans;
}

export async function notConfigured(directory: string): Promise<StunmuxError> {
  const why =
    (await danglingLink(directory)) ??
    `there is no pjsip.conf or sip.conf in ${printable(directory)}`;
  return new StunmuxError(
    'INVALID_CONFIG',
    `${why}. Name Asterisk's configuration directory, such as /etc/asterisk.`,
  );
}

function merge(request: Request, plans: readonly DriverPlan[]): Plan {
  return {
    ...request,
    targets: plans.flatMap((plan) => plan.targets),
    changes: plans.flatMap((plan) => plan.changes),
    obsolete: plans.flatMap((plan) => plan.obsolete ?? []),
    warnings: capped(plans.flatMap((plan) => plan.warnings)),
    overridden: capped(plans.flatMap((plan) => plan.overridden)),
    notes: capped(plans.flatMap((plan) => plan.notes ?? [])),
  };
}

/** One mistake in a template is a warning for each section that is built on it. */
function capped(warnings: string[]): string[] {
  const more = warnings.length - MAX_WARNINGS;
  if (more <= 1) return warnings;
  return [...warnings.slice(0, MAX_WARNINGS), `${more} more warnings are left out.`];
}

export function requireDirectory(directory: string): string {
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

function requireNetwork(text: string): string {
  const network = parseNetwork(String(text));
  if (network) return network;
  throw invalidArgument(`${shown(text)} is not a network, such as 192.168.1.0/24.`);
}

function requireList<List>(name: string, list: List): List {
  if (list === undefined || Array.isArray(list)) return list;
  throw invalidArgument(`${name} must be an array, not ${shown(list)}.`);
}
