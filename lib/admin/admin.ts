import { EventEmitter } from 'node:events';
import { untilAborted } from '../base/abort.js';
import { type Clock, withDeadline } from '../base/clock.js';
import { formatDuration } from '../base/duration.js';
import { messageOf, StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { type Platform, systemPlatform } from '../transport/platform.js';
import { CaptureSwitch } from './capture.js';
import { CommandSet } from './command-set.js';
import { stunCommands } from './commands.js';
import { DebugTrace } from './debug-trace.js';
import { Outlet } from './outlet.js';
import { sharedTap } from './tap.js';
import type { Admin, AdminEvents, AdminOptions, AdminReply } from './types.js';

/** A worker or a disk that never answers must not hold a console for ever. */
const COMMAND_TIMEOUT = 15_000;

function noReply(): StunmuxError {
  return new StunmuxError('TIMEOUT', `no reply in ${formatDuration(COMMAND_TIMEOUT)}.`);
}

export class LiveAdmin extends EventEmitter<AdminEvents> implements Admin {
  readonly #trace: DebugTrace;
  readonly #capture: CaptureSwitch;
  readonly #commands: CommandSet;
  readonly #clock: Clock;
  readonly #open = new AbortController();

  constructor(host: AdminOptions, platform: Platform) {
    super();
    const tap = sharedTap(host.tap);
    const outlet = new Outlet(host.logger, (text) => this.emit('trace', text));
    this.#trace = new DebugTrace(tap, outlet, platform.clock);
    this.#capture = new CaptureSwitch(tap, outlet);
    this.#commands = new CommandSet(
      stunCommands({ host, platform, trace: this.#trace, capture: this.#capture }),
    );
    this.#clock = platform.clock;
  }

  get phrases(): string[] {
    return this.#commands.phrases;
  }

  readonly execute = async (line: string): Promise<AdminReply> => {
    const deadline = { timeout: COMMAND_TIMEOUT, signal: this.#open.signal, onTimeout: noReply };
    try {
      return await withDeadline(this.#clock, deadline, (signal) =>
        untilAborted(this.#commands.run(line, signal), signal),
      );
    } catch (error) {
      return { ok: false, text: printable(messageOf(error), 1000) };
    }
  };

  async close(): Promise<void> {
    this.#open.abort(new StunmuxError('CLOSED', 'the admin commands were closed.'));
    this.#trace.stop();
    await this.#capture.stop();
  }
}

export function createAdmin(options: AdminOptions = {}): Admin {
  return new LiveAdmin(options, systemPlatform);
}
