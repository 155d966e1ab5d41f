import { printable } from '../../base/printable.js';
import type { AdminReply } from '../types.js';
import { formatTable } from './table.js';

/** The longest real line is a command and a path. */
export const MAX_LINE_BYTES = 4096;

export const LINE_TOO_LONG: AdminReply = {
  ok: false,
  text: `a command line may have ${MAX_LINE_BYTES} bytes at most.`,
};

export interface Command {
  /** Its fixed words. */
  readonly name: string;
  /** What follows them, as the usage writes it: lower-case words stand for themselves. */
  readonly argument?: string;
  readonly summary: string;
  /** Gets the rest of the line as it was typed. Returns nothing to have the usage shown. */
  run(argument: string, signal: AbortSignal): string | undefined | Promise<string | undefined>;
}

/** Finds the command for a line, in any letter case and spacing, and answers `help`. */
export class CommandSet {
  readonly #commands: readonly Command[];

  constructor(commands: readonly Command[]) {
    const help: Command = {
      name: 'help',
      argument: '[COMMAND]',
      summary: 'List the commands, or show the usage of one',
      run: (topic) => this.#help(wordsOf(topic)),
    };
    this.#commands = [...commands, help];
  }

  get phrases(): string[] {
    return this.#commands.flatMap(({ name, argument = '' }) => {
      const choices = argument.match(/[a-z]+/g) ?? [];
      return choices.length > 0 ? choices.map((choice) => `${name} ${choice}`) : name;
    });
  }

  async run(line: string, signal: AbortSignal): Promise<AdminReply> {
    if (Buffer.byteLength(line) > MAX_LINE_BYTES) return LINE_TOO_LONG;
    const words = wordsOf(line);
    if (words.length === 0) return { ok: true, text: '' };

    const nearest = this.#nearest(words);
    const command = nearest.find(({ name }) => sharedWords(name, words) === wordsOf(name).length);
    if (!command) {
      const unknown = `No such command '${printable(line.trim())}' (type 'help' for a list)`;
      return { ok: false, text: [unknown, ...nearest.map(usageOf)].join('\n') };
    }
    const argument = afterWords(line, wordsOf(command.name).length);
    const text = argument && !command.argument ? undefined : await command.run(argument, signal);
    if (text !== undefined) return { ok: true, text };
    return { ok: false, text: nearest.map(usageOf).join('\n') };
  }

  /** Those that have the most first words in common with the line, if any has one. */
  #nearest(words: readonly string[]): Command[] {
    const most = Math.max(1, ...this.#commands.map(({ name }) => sharedWords(name, words)));
    return this.#commands.filter(({ name }) => sharedWords(name, words) === most);
  }

  #help(topic: readonly string[]): string | undefined {
    if (topic.length > 0) return this.#nearest(topic).map(usageOf).join('\n') || undefined;
    return formatTable(this.#commands.map((command) => [syntaxOf(command), command.summary]));
  }
}

function wordsOf(text: string): string[] {
  return text.toLowerCase().match(/\S+/g) ?? [];
}

function sharedWords(name: string, words: readonly string[]): number {
  const own = wordsOf(name);
  const firstDifferent = own.findIndex((word, i) => word !== words[i]);
  return firstDifferent < 0 ? own.length : firstDifferent;
}

/** Keeps the case and the spaces of a file's name, and takes off quotes around it. */
function afterWords(line: string, count: number): string {
  const rest = line.replace(new RegExp(`^\\s*(?:\\S+\\s*){${count}}`), '').trimEnd();
  return /^(["'])(.*)\1$/s.exec(rest)?.[2] ?? rest;
}

function syntaxOf({ name, argument }: Command): string {
  return argument ? `${name} ${argument}` : name;
}

function usageOf(command: Command): string {
  return `Usage: ${syntaxOf(command)}\n       ${command.summary}`;
}
