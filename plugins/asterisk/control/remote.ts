import { type ExecFileException, execFile } from 'node:child_process';
import { access, constants } from 'node:fs/promises';
import { stripVTControlCharacters } from 'node:util';
import { throwIfAborted } from '../../../lib/base/abort.js';
import { codeOf } from '../../../lib/base/errors.js';
import { formatDuration, printable, StunmuxError } from '../../../lib/index.js';

/** Gives Asterisk one CLI command. Resolves to its reply, or to undefined if it is not running. */
export type Remote = (command: string) => Promise<string | undefined>;

const COMMAND_TIMEOUT_MS = 20_000;
const MAX_REPLY_BYTES = 2 ** 20;
const NOT_RUNNING = /Unable to connect to remote asterisk(?: \(does (?<socket>\S+) exist)?/;

/** Talks to Asterisk through `program -rx`. */
export function remoteConsole(program: string, signal: AbortSignal | undefined): Remote {
  return async (command) => {
    const { error, output } = await execute(program, command, signal);
    throwIfAborted(signal);
    const notRunning = NOT_RUNNING.exec(output);
    if (notRunning) {
      await requireAccess(notRunning.groups?.socket);
      return undefined;
    }
    if (!error) return output;
    if (error.code === 'ENOENT') {
      throw reloadFailed(
        `the program "${printable(program)}" was not found. Put its folder, often /usr/sbin, on PATH, or turn the reload off`,
      );
    }
    throw reloadFailed(`${printable(`${program} -rx "${command}"`)} ${explain(error, output)}`);
  };
}

export function reloadFailed(why: string): StunmuxError {
  return new StunmuxError('RELOAD_FAILED', `the files are in place, but ${why}.`);
}

/** A reply as a message quotes it. */
export function quote(reply: string): string {
  return `"${printable(reply.trim().replace(/\s+/g, ' '))}"`;
}

function execute(
  program: string,
  command: string,
  signal: AbortSignal | undefined,
): Promise<{ error: ExecFileException | null; output: string }> {
  const limits = { timeout: COMMAND_TIMEOUT_MS, maxBuffer: MAX_REPLY_BYTES, signal };
  return new Promise((resolve) => {
    execFile(program, ['-rx', command], { ...limits, killSignal: 'SIGKILL' }, (error, out, err) => {
      resolve({ error, output: stripVTControlCharacters(out + err) });
    }).stdin?.end();
  });
}

function explain(error: ExecFileException, output: string): string {
  if (typeof error.code === 'string') return `failed: ${printable(error.message)}`;
  if (error.killed) return `gave no answer in ${formatDuration(COMMAND_TIMEOUT_MS)}`;
  return `ended with ${error.signal ?? `code ${error.code}`}: ${quote(output)}`;
}

/** The program says the same of a running Asterisk whose socket is closed to this user. */
async function requireAccess(socket: string | undefined): Promise<void> {
  if (!socket) return;
  await access(socket, constants.W_OK).catch((error) => {
    if (codeOf(error) !== 'EACCES') return;
    throw reloadFailed(
      `this user may not use ${printable(socket)}. Run as root or as Asterisk's user`,
    );
  });
}
