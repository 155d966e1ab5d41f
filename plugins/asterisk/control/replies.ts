import { printable } from '../../../lib/index.js';

/** Gives Asterisk one CLI command. Resolves to its reply, or to undefined if it is not running. */
export type Remote = (command: string) => Promise<string | undefined>;

export const COMMAND_TIMEOUT_MS = 20_000;
export const MAX_REPLY_BYTES = 2 ** 20;

/** The values on the lines `name : value` of a CLI reply. */
export function fields(reply: string, name: string): string[] {
  return reply.split('\n').flatMap((line) => {
    const [key = '', ...value] = line.split(':');
    return key.trim().toLowerCase() === name ? value.join(':').trim() : [];
  });
}

export function field(reply: string, name: string): string | undefined {
  return fields(reply, name)[0];
}

/** An object's name as one word of a CLI command. */
export function asWord(name: string): string {
  return name.replace(/[\s"\\]/g, '\\$&');
}

/** A reply as a message quotes it. */
export function quote(reply: string): string {
  return `"${printable(reply.trim().replace(/\s+/g, ' '))}"`;
}

/** Whether the command or its module is missing. That is also so while Asterisk starts. */
export function isNotLoaded(reply: string): boolean {
  return /No such (?:command|module)/.test(reply);
}

export function isNotFound(reply: string): boolean {
  return /^Unable to find object/m.test(reply);
}
