#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { printable, StunmuxError } from '../../lib/index.js';
import { describeError } from './advice.js';
import { UsageError } from './flags.js';

interface Command {
  readonly help: string;
  /** Resolves to the exit code. */
  run(args: string[]): Promise<number>;
}

/** Loaded on demand, so that a command starts without the others' code. */
const COMMANDS = new Map<string, { summary: string; load(): Promise<Command> }>([
  ['check', { summary: 'say what NAT is in the way', load: () => import('./commands/check.js') }],
  [
    'diagnose',
    {
      summary: 'name the cause of a call without audio',
      load: () => import('./commands/diagnose.js'),
    },
  ],
  [
    'externip',
    { summary: 'print the public IP address', load: () => import('./commands/externip.js') },
  ],
  [
    'addresses',
    { summary: "list this host's addresses", load: () => import('./commands/addresses.js') },
  ],
  ['map', { summary: 'open a port on the gateway', load: () => import('./commands/map.js') }],
  ['serve', { summary: 'run a STUN server', load: () => import('./commands/serve.js') }],
  [
    'console',
    {
      summary: 'give admin commands to a running process',
      load: () => import('./commands/console.js'),
    },
  ],
]);

const HELP = `Usage: stunmux COMMAND [options]

${[...COMMANDS].map(([name, { summary }]) => `  ${name.padEnd(11)}${summary}`).join('\n')}

Run "stunmux COMMAND --help" for its options, or "stunmux --version".`;

const asksForHelp = (word: string): boolean => word === '--help' || word === '-h';

function version(): string {
  const manifest = new URL('../../../package.json', import.meta.url);
  return (JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }).version;
}

function print(text: string): number {
  console.log(text);
  return 0;
}

async function main([name, ...args]: string[]): Promise<number> {
  if (name === '--version') return print(version());
  if (name === 'help') return main([...args.slice(0, 1), '--help']);
  if (name && asksForHelp(name)) return print(HELP);

  const command = await COMMANDS.get(name ?? '')?.load();
  if (!command) {
    console.error(name ? `stunmux: unknown command "${printable(name)}".\n\n${HELP}` : HELP);
    return 2;
  }
  if (args.some(asksForHelp)) return print(command.help);
  try {
    return await command.run(args);
  } catch (error) {
    return explain(error, `stunmux ${name}`);
  }
}

/** Prints a failure that we foresaw and returns its exit code. Any other is a bug, and crashes. */
function explain(error: unknown, command: string): number {
  if (!(error instanceof StunmuxError || error instanceof UsageError)) throw error;
  console.error(`stunmux: ${describeError(error)}`);
  if (error instanceof StunmuxError && error.code !== 'INVALID_ARGUMENT') return 1;
  console.error(`Run "${command} --help" for its options.`);
  return 2;
}

// A reader that has seen enough, such as `head -1`, or a closed terminal stops us as Ctrl-C would.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  const isHungUp = error.code === 'EIO' && process.stdout.isTTY;
  if (error.code !== 'EPIPE' && !isHungUp) {
    console.error(`stunmux: cannot write the output: ${error.message}`);
    process.exit(1);
  }
  process.emit('SIGTERM');
});

process.exitCode = await main(process.argv.slice(2));
