import { sleep, systemClock } from '../../../lib/base/clock.js';
import { messageOf } from '../../../lib/base/errors.js';
import { SerialQueue } from '../../../lib/base/serial-queue.js';
import { StunmuxError } from '../../../lib/index.js';
import { applyPlanWith, requireApplicable, resumeRegistration } from '../../asterisk/apply.js';
import { SETTLE_MS } from '../../asterisk/config/inputs.js';
import { addressesBehindAmi } from '../../asterisk/control/ami-host.js';
import { requireProgram } from '../../asterisk/control/console.js';
import { withRemote } from '../../asterisk/control/remote.js';
import { parseNetwork } from '../../asterisk/drivers/local-net.js';
import { type AmiOptions, type Plan, staleWarnings } from '../../asterisk/index.js';
import { testedNatWarnings } from '../../asterisk/nat-warnings.js';
import { Planner } from '../../asterisk/plan.js';
import { describeError } from '../advice.js';
import { readAmi } from '../ami-flags.js';
import { badValue } from '../flags.js';
import { tell } from '../log.js';
import { printChanges, tellOfChange, tellOutcome } from './asterisk-report.js';
import type { Flags } from './flags.js';

export interface UpdaterSettings {
  readonly directory: string;
  readonly localNets?: readonly string[] | undefined;
  readonly ami?: AmiOptions | undefined;
  readonly reload: boolean;
  readonly register: boolean;
  readonly dryRun: boolean;
  readonly timeout: number;
  /** For the NAT check. Undefined if there is to be none. */
  readonly servers: readonly string[] | undefined;
}

/** Each costs the trunks some seconds, so a reload that keeps failing must not go on with it. */
const MAX_UNREGISTRATIONS = 3;

export async function updaterFor(
  directory: string,
  flags: Flags,
  { servers, timeout }: Pick<UpdaterSettings, 'servers' | 'timeout'>,
): Promise<AsteriskUpdater> {
  return new AsteriskUpdater({
    directory,
    localNets: flags['local-net']?.flatMap((flag) => flag.split(',')).map(localNet),
    ami: await readAmi(flags),
    reload: !flags['no-reload'],
    register: !flags['no-register'],
    dryRun: flags['dry-run'] ?? false,
    timeout,
    servers: flags.address === undefined ? servers : undefined,
  });
}

function localNet(text: string): string {
  const network = parseNetwork(text);
  if (network) return network;
  throw badValue('--local-net needs a network such as 192.168.1.0/24', text);
}

/** Keeps one Asterisk at the latest address, and tells the admin what that took. */
export class AsteriskUpdater {
  readonly #settings: UpdaterSettings;
  readonly #planner = new Planner();
  readonly #queue = new SerialQueue();
  #address: string | undefined;
  /** Since the last success. */
  #unregistrations = 0;
  /** What the last round told, which the next one does not repeat. */
  #warnings = new Set<string>();
  #failure: string | undefined;

  constructor(settings: UpdaterSettings) {
    this.#settings = settings;
  }

  /** Writes, reloads, and runs the NAT check. After a throw, call it again. */
  async update(address: string, signal?: AbortSignal): Promise<void> {
    const plan = await this.#queue.run(() => {
      if (address !== this.#address) {
        this.#unregistrations = 0;
        this.#warnings.clear();
      }
      this.#address = address;
      return this.#round(address, false, signal);
    });
    for (const warning of await this.#natWarnings(plan, signal)) tell(`warning: ${warning}`);
  }

  /** Repairs what has drifted, and is silent if nothing has. Never rejects. */
  recheck(signal?: AbortSignal): Promise<void> {
    return this.#queue.run(async () => {
      if (this.#settings.dryRun || signal?.aborted) return;
      if (!this.#address) return this.#resumeRegistration();
      const told = this.#failure;
      await this.#round(this.#address, true, signal).catch((error: Error) => {
        if (this.#failure !== told && !signal?.aborted) tell(describeError(error));
      });
    });
  }

  /** The last good files stay, and an edit since then may have broken them. Never rejects. */
  afterFailedLookup(): Promise<void> {
    return this.#queue.run(async () => {
      for (const warning of await staleWarnings(this.#settings)) tell(`warning: ${warning}`);
      await this.#resumeRegistration();
    });
  }

  async #round(address: string, isRoutine: boolean, signal?: AbortSignal): Promise<Plan> {
    const told = this.#warnings;
    const warnings = new Set<string>();
    const warn = (warning: string): void => {
      if (!told.has(warning)) tell(`warning: ${warning}`);
      warnings.add(warning);
    };
    try {
      let plan = await this.#plan(address, signal);
      if (isRoutine && plan.changes.length > 0 && !this.#planner.isSettled) {
        // An editor or a panel may be saving. Its half-written file must not be added to or loaded.
        await sleep(systemClock, SETTLE_MS + 50, signal);
        plan = await this.#plan(address, signal);
        if (!this.#planner.isSettled) return plan;
      }
      plan.warnings.forEach(warn);
      if (this.#settings.dryRun) await this.#dryRun(plan, signal);
      else (await this.#apply(plan, isRoutine && !this.#failure, signal)).forEach(warn);
      this.#failure = undefined;
      this.#unregistrations = 0;
      return plan;
    } catch (error) {
      this.#failure = messageOf(error);
      throw error;
    } finally {
      this.#warnings = warnings;
    }
  }

  async #plan(address: string, signal: AbortSignal | undefined): Promise<Plan> {
    const { directory, localNets, ami } = this.#settings;
    // Behind a published port, a container's own network is known only to the admin.
    const own = ami && ((await addressesBehindAmi(ami, signal)) ?? (localNets && []));
    return this.#planner
      .plan({ directory, address, localNets, ownAddresses: own })
      .catch(async (error) => {
        await this.#resumeRegistration();
        throw error;
      });
  }

  async #apply(plan: Plan, isQuiet: boolean, signal?: AbortSignal): Promise<readonly string[]> {
    if (plan.changes.length > 0) tellNotes(plan);
    const options = { ...this.#settings, signal, onChange: tellOfChange };
    const mayUnregister = (): boolean => this.#unregistrations++ < MAX_UNREGISTRATIONS;
    const applied = await applyPlanWith(plan, options, mayUnregister);
    const { changes, modules, registered } = applied;
    const isReloaded = Object.values(modules).includes('reloaded');
    const hasActed = isReloaded || changes.length + registered.length > 0;
    if (hasActed || !isQuiet) tellOutcome(plan, applied);
    return applied.warnings;
  }

  async #dryRun(plan: Plan, signal: AbortSignal | undefined): Promise<void> {
    const { reload, ami } = this.#settings;
    tellNotes(plan);
    printChanges(plan);
    await requireApplicable(plan);
    if (reload && ami) {
      await withRemote(plan.directory, { ami, signal }, (remote) => remote('core show uptime'));
    } else if (reload) {
      // Only a warning, as files are often tried out on another machine.
      await requireProgram('asterisk').catch((error) => tell(`warning: ${describeError(error)}`));
    }
  }

  async #resumeRegistration(): Promise<void> {
    const { directory, reload, dryRun, ami } = this.#settings;
    if (!reload || dryRun || !(await resumeRegistration(directory, { ami }))) return;
    tell('an earlier run left the trunks unregistered, so Asterisk was told to register them.');
  }

  /** The work is done by now, so a check that fails must not fail the command. */
  async #natWarnings(plan: Plan, signal: AbortSignal | undefined): Promise<string[]> {
    const { servers, timeout } = this.#settings;
    if (!servers) return [];
    if (servers.length === 0) return ['the NAT was not checked, as that takes a --server.'];
    try {
      return await testedNatWarnings(plan, { servers, timeout, signal });
    } catch (error) {
      if (!(error instanceof StunmuxError)) throw error;
      return signal?.aborted ? [] : [`the NAT was not checked: ${error.message}`];
    }
  }
}

function tellNotes({ overridden, notes = [] }: Plan): void {
  for (const note of [...overridden, ...notes]) tell(note);
}
