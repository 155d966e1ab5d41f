import { EventEmitter } from 'node:events';
import { untilAborted } from '../base/abort.js';
import { type Clock, waitAtMost, withDeadline } from '../base/clock.js';
import { formatDuration } from '../base/duration.js';
import { messageOf, StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { type Platform, systemPlatform } from '../transport/platform.js';
import { CommandSet } from './commands/command-set.js';
import { stunCommands } from './commands/stun-commands.js';
import { CaptureSwitch } from './trace/capture.js';
import { DebugTrace } from './trace/debug-trace.js';
import { TraceOutput } from './trace/output.js';
import { sharedTap } from './trace/tap.js';
import type { Admin, AdminEvents, AdminOptions, AdminReply } from './types.js';

/** A worker or a disk that never answers must not hold a console for ever. */
const COMMAND_TIMEOUT_MS = 15_000;
const CLOSE_TIMEOUT_MS = 5000;

function noReply(): StunmuxError {
  return new StunmuxError('TIMEOUT', `no reply in ${formatDuration(COMMAND_TIMEOUT_MS)}.`);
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
    const output = new TraceOutput(host.logger, (text) => this.emit('trace', text));
    this.#trace = new DebugTrace(tap, output, platform.clock);
    this.#capture = new CaptureSwitch(tap, output);
    this.#commands = new CommandSet(
      stunCommands({ host, platform, trace: this.#trace, capture: this.#capture }),
    );
    this.#clock = platform.clock;
  }

  get phrases(): string[] {
    return this.#commands.phrases;
  }

  readonly execute = async (line: string): Promise<AdminReply> => {
    const deadline = { timeout: COMMAND_TIMEOUT_MS, signal: this.#open.signal, onTimeout: noReply };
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
    await waitAtMost(this.#clock, CLOSE_TIMEOUT_MS, this.#capture.stop());
  }
}

export function createAdmin(options: AdminOptions = {}): Admin {
  return new LiveAdmin(options, systemPlatform);
}
