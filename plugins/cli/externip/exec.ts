import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { formatDuration, printable, StunmuxError } from '../../../lib/index.js';

/** A command that hangs would keep every later address from being applied. */
const COMMAND_TIMEOUT_MS = 120_000;
const KILL_DELAY_MS = 2000;
const HAS_GROUPS = process.platform !== 'win32';

export function announceCommand(command: string, address: string): void {
  console.log(`Would run, with STUNMUX_ADDRESS=${address}: ${printable(command, 1000)}`);
}

/** Runs `--exec` in a shell. The address travels in the environment, never in the command. */
export async function runCommand(
  command: string,
  address: string,
  signal: AbortSignal,
  timeout = COMMAND_TIMEOUT_MS,
): Promise<void> {
  const failure = (what: string): StunmuxError =>
    new StunmuxError('COMMAND_FAILED', `--exec "${printable(command, 80)}" ${what}.`);
  if (signal.aborted) throw failure('was not run');
  const child = spawn(command, {
    shell: true,
    env: { ...process.env, STUNMUX_ADDRESS: address },
    // Our stdout is for addresses alone.
    stdio: ['ignore', 2, 2],
    // A group of its own, so that what the shell started ends with it.
    detached: HAS_GROUPS,
  });

  let isLate = false;
  let killTimer: NodeJS.Timeout | undefined;
  const stop = (): void => {
    kill(child, 'SIGTERM');
    killTimer ??= setTimeout(kill, KILL_DELAY_MS, child, 'SIGKILL');
  };
  const deadline = setTimeout(() => {
    isLate = true;
    stop();
  }, timeout);
  signal.addEventListener('abort', stop);
  try {
    const [code, killer] = await once(child, 'exit').catch((error: Error) => {
      throw failure(`could not start: ${error.message}`);
    });
    if (isLate) throw failure(`was stopped after ${formatDuration(timeout)}`);
    if (code !== 0) throw failure(killer ? `was ended by ${killer}` : `exited with code ${code}`);
  } finally {
    clearTimeout(deadline);
    clearTimeout(killTimer);
    signal.removeEventListener('abort', stop);
  }
}

function kill(child: ChildProcess, signal: NodeJS.Signals): void {
  try {
    if (HAS_GROUPS && child.pid) process.kill(-child.pid, signal);
    else child.kill(signal);
  } catch {
    // It has just ended.
  }
}
