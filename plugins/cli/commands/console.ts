import { type ControlClient, connectControl, StunmuxError } from '../../../lib/index.js';
import { type Dialogue, pipedDialogue, printReply } from '../console/dialogue.js';
import { terminalDialogue } from '../console/prompt.js';
import { parseFlags, UsageError } from '../flags.js';
import { shutdownSignal } from '../shutdown.js';

export const help = `Usage: stunmux console --control PATH [-x COMMAND]

Gives admin commands to a process that was started with --control PATH.
Without -x, it reads them from a prompt or a pipe, and shows the trace as it comes.
"help" lists the commands; "exit" or Ctrl-D leaves.

  --control PATH   the control socket of the process
  -x COMMAND       run one command, and exit 1 if it fails (may be repeated)`;

const FLAGS = {
  control: { type: 'string' },
  execute: { type: 'string', short: 'x', multiple: true },
} as const;

const EXIT_COMMANDS = ['exit', 'quit'];

export async function run(args: string[]): Promise<number> {
  const { values, positionals } = parseFlags({ args, options: FLAGS, allowPositionals: true });
  if (positionals.length > 0 || values.execute?.some((command) => command.trim() === '')) {
    throw new UsageError('give a command in quotes after -x, as in -x "stun show status".');
  }
  if (values.control === undefined) throw new UsageError('name the socket with --control PATH.');

  const client = await connectControl(values.control);
  try {
    return await (values.execute ? executeAll(client, values.execute) : interact(client));
  } finally {
    client.close();
  }
}

async function executeAll(client: ControlClient, commands: readonly string[]): Promise<number> {
  for (const command of commands) {
    const reply = await client.execute(command);
    printReply(reply);
    if (!reply.ok) return 1;
  }
  return 0;
}

async function interact(client: ControlClient): Promise<number> {
  const isTerminal = process.stdin.isTTY && process.stdout.isTTY;
  const dialogue = isTerminal
    ? terminalDialogue([...client.phrases, ...EXIT_COMMANDS])
    : pipedDialogue();
  const signal = shutdownSignal();
  let isHostGone = false;
  signal.addEventListener('abort', dialogue.close);
  client.on('trace', dialogue.showTrace).on('close', () => {
    isHostGone = true;
    dialogue.close();
  });

  try {
    const hasFailed = await relay(dialogue, client, signal);
    if (isHostGone) throw new StunmuxError('CLOSED', 'the process closed the control connection.');
    // A script needs to know of a failure; a person has seen it.
    return hasFailed && !isTerminal ? 1 : 0;
  } catch (error) {
    if (signal.aborted) return 0;
    throw error;
  } finally {
    dialogue.close();
  }
}

/** Resolves to whether any command failed. */
async function relay(
  dialogue: Dialogue,
  client: ControlClient,
  signal: AbortSignal,
): Promise<boolean> {
  let hasFailed = false;
  for await (const line of dialogue.lines) {
    if (EXIT_COMMANDS.includes(line.trim().toLowerCase())) break;
    const reply = await client.execute(line, { signal });
    dialogue.showReply(reply);
    hasFailed ||= !reply.ok;
  }
  return hasFailed;
}
