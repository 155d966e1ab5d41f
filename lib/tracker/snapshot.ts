import type { Entry } from './entry.js';
import { INTERFACE } from './sources/interfaces.js';
import type { TrackedAddress } from './types.js';

/** Entries, with the addresses that the interfaces had at the time. */
export interface Snapshot {
  readonly entries: readonly Entry[];
  readonly own: ReadonlySet<string>;
}

export interface Difference {
  readonly removed: Snapshot;
  readonly added: Snapshot;
}

export function snapshotOf(entries: readonly Entry[]): Snapshot {
  const interfaces = entries.filter(({ tracked }) => tracked.source === INTERFACE);
  return { entries, own: new Set(interfaces.map(({ tracked }) => tracked.address)) };
}

export const NOTHING = snapshotOf([]);

/** Worked out once, so that a new mapping costs each subscriber one step, however many there are. */
export function difference(before: Snapshot, after: Snapshot): Difference {
  // The interfaces decide which of the other entries concern a socket.
  const areSame =
    before.own.size === after.own.size && [...before.own].every((ip) => after.own.has(ip));
  return areSame
    ? { removed: without(before, after), added: without(after, before) }
    : { removed: before, added: after };
}

function without({ entries, own }: Snapshot, other: Snapshot): Snapshot {
  const shared = new Set(other.entries);
  return { entries: entries.filter((entry) => !shared.has(entry)), own };
}

export function keyOf({ address, port, source }: TrackedAddress): string {
  return `${address} ${port} ${source}`;
}

export function distinctAddresses({ entries }: Snapshot): TrackedAddress[] {
  return [...new Map(entries.map(({ tracked }) => [keyOf(tracked), tracked])).values()];
}
