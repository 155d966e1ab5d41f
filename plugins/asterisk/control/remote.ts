import { type AmiOptions, AmiSession } from './ami.js';
import { remoteConsole } from './console.js';
import type { Remote } from './replies.js';

/** How to reach the running Asterisk. */
export interface RemoteOptions {
  /** The program that takes `-rx`. Default: `asterisk`, found on PATH. */
  readonly program?: string | undefined;
  /** The manager interface, in place of that program. */
  readonly ami?: AmiOptions | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** Runs `work` with a way to the Asterisk of `directory`, which opens at the first command. */
export async function withRemote<T>(
  directory: string,
  { program = 'asterisk', ami, signal }: RemoteOptions,
  work: (remote: Remote) => Promise<T>,
): Promise<T> {
  if (!ami) return work(await remoteConsole(program, directory, signal));
  const session = new AmiSession(ami, signal);
  try {
    return await work((command) => session.command(command));
  } finally {
    session.close();
  }
}
