import { type ExecFileException, execFile } from 'node:child_process';
import { access, constants } from 'node:fs/promises';
import { delimiter, join, resolve } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { throwIfAborted } from '../../../lib/base/abort.js';
import { codeOf } from '../../../lib/base/errors.js';
import { OptionError } from '../../../lib/base/option-error.js';
import { formatDuration, printable, StunmuxError } from '../../../lib/index.js';
import { readConfig } from '../config/read.js';
import { lastSetting } from '../config/sections.js';
import { COMMAND_TIMEOUT_MS, MAX_REPLY_BYTES, quote, type Remote } from './replies.js';

const NOT_RUNNING = /Unable to connect to remote asterisk(?: \(does (?<socket>.+) exist)?/;

/** Talks to Asterisk through `program -rx`. */
export async function remoteConsole(
  program: string,
  directory: string,
  signal: AbortSignal | undefined,
): Promise<Remote> {
  const flags = (await movesSocket(directory)) ? ['-C', resolve(directory, 'asterisk.conf')] : [];
  return async (command) => {
    const { error, output } = await execute(program, [...flags, '-rx', command], signal);
    throwIfAborted(signal);
    const notRunning = NOT_RUNNING.exec(output);
    if (notRunning) {
      await requireAccess(notRunning.groups?.socket);
      return undefined;
    }
    if (!error) return output;
    if (error.code === 'ENOENT') throw programMissing(program);
    throw failed(`${printable(`${program} -rx "${command}"`)} ${explain(error, output)}`);
  };
}

/** Rejects as a command would if the program is not on PATH, but runs nothing. */
export async function requireProgram(program: string): Promise<void> {
  const folders = (process.env.PATH ?? '').split(delimiter);
  await Promise.any(folders.map((folder) => access(join(folder, program), constants.X_OK))).catch(
    () => Promise.reject(programMissing(program)),
  );
}

function programMissing(program: string): OptionError {
  return new OptionError('RELOAD_FAILED', `the program "${printable(program)}" was not found.`, {
    option: 'program',
    advice: [
      ({ ami, noReload }) => ` Put its folder, often /usr/sbin, on PATH, ${ami}, or ${noReload}.`,
    ],
  });
}

/** Only then is -C passed: a wrapper may run the program where this path means nothing. */
async function movesSocket(directory: string): Promise<boolean> {
  const sections = (await readConfig(directory, 'asterisk.conf').catch(() => undefined))?.sections;
  return Boolean(
    lastSetting(sections?.find('directories'), 'astrundir') ??
      lastSetting(sections?.find('files'), 'astctl'),
  );
}

function execute(
  program: string,
  args: string[],
  signal: AbortSignal | undefined,
): Promise<{ error: ExecFileException | null; output: string }> {
  const limits = { timeout: COMMAND_TIMEOUT_MS, maxBuffer: MAX_REPLY_BYTES, signal };
  return new Promise((resolve) => {
    execFile(program, args, { ...limits, killSignal: 'SIGKILL' }, (error, out, err) => {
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
    throw failed(`this user may not use ${printable(socket)}. Run as root or as Asterisk's user`);
  });
}

function failed(why: string): StunmuxError {
  return new StunmuxError('RELOAD_FAILED', `${why}.`);
}
