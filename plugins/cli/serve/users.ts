import { printable } from '../../../lib/index.js';
import { UsageError } from '../flags.js';

/** Passwords by user name. */
export type Users = ReadonlyMap<string, string>;

export interface UserEntry {
  /** Where it was given, for an error, which never shows the text itself. */
  readonly place: string;
  readonly text: string;
}

/** One `NAME:PASSWORD` a line. Empty lines and those that start with `#` are skipped. */
export function userEntriesIn(file: string, path: string): UserEntry[] {
  const entries = file
    .split(/\r\n|\n|\r/)
    .map((text, i) => ({
      place: `--users-file ${printable(path)}, line ${i + 1}`,
      text: text.trim(),
    }))
    .filter(({ text }) => text !== '' && !text.startsWith('#'));
  // Serving everyone is the last thing that an emptied file means.
  if (entries.length === 0) throw new UsageError(`--users-file ${printable(path)} names no user.`);
  return entries;
}

/** A password may hold " #", so the line is taken as it stands. But few mean it that way. */
export function commentWarnings(entries: readonly UserEntry[]): string[] {
  return entries
    .filter(({ text }) => /\s(#|;|\/\/)/.test(text.slice(text.indexOf(':'))))
    .map(
      ({ place }) =>
        `${place}: what looks like a comment is part of the password. Put comments on lines of their own`,
    );
}

export function parseUsers(entries: readonly UserEntry[]): Users {
  const users = new Map<string, string>();
  for (const { place, text } of entries) {
    const colon = text.indexOf(':');
    const name = text.slice(0, Math.max(colon, 0)).trim();
    const password = text.slice(colon + 1).trim();
    if (name === '' || password === '') throw new UsageError(`${place} needs NAME:PASSWORD.`);
    if (text.includes('\ufffd')) throw new UsageError(`${place} is not in UTF-8.`);
    if ((users.get(name) ?? password) !== password) {
      throw new UsageError(`${place} gives "${printable(name)}" a second password.`);
    }
    users.set(name, password);
  }
  return users;
}
