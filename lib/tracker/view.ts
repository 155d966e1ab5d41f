import { addressClass } from '../net/address.js';
import { familyOf } from '../net/endpoint.js';
import type { Entry } from './entry.js';
import { type Difference, keyOf, type Snapshot } from './snapshot.js';
import { INTERFACE } from './sources/interfaces.js';
import type { AddressListener, BoundSocket, TrackedAddress } from './types.js';

type Selector = (snapshot: Snapshot) => TrackedAddress[];

/** What one listener has been given, so that it gets each address once. */
export class View {
  readonly #select: Selector;
  #listener: AddressListener | undefined;
  /** Several entries may amount to one address. */
  readonly #shown = new Map<string, { tracked: TrackedAddress; entries: number }>();

  /** Without a socket, it shows everything. */
  constructor(listener: AddressListener, socket?: BoundSocket) {
    this.#listener = listener;
    this.#select = socket
      ? selectorFor(socket)
      : ({ entries }) => entries.map(({ tracked }) => tracked);
  }

  get addresses(): TrackedAddress[] {
    return [...this.#shown.values()].map(({ tracked }) => tracked);
  }

  apply(changes: Difference): void {
    const added = this.#select(changes.added).filter((tracked) => this.#count(tracked, 1) === 1);
    const removed = this.#select(changes.removed).filter(
      (tracked) => this.#count(tracked, -1) === 0,
    );
    for (const tracked of removed) this.#listener?.('remove', tracked);
    for (const tracked of added) this.#listener?.('add', tracked);
  }

  close(): void {
    this.#listener = undefined;
  }

  #count(tracked: TrackedAddress, step: 1 | -1): number {
    const key = keyOf(tracked);
    const entries = (this.#shown.get(key)?.entries ?? 0) + step;
    if (entries > 0) this.#shown.set(key, { tracked, entries });
    else this.#shown.delete(key);
    return entries;
  }
}

function selectorFor(socket: BoundSocket): Selector {
  const isWildcard = socket.address === '0.0.0.0' || socket.address === '::';
  const isConfined = ['loopback', 'link-local'].includes(addressClass(socket.address));
  const isDualStack = socket.address === '::' && !socket.ipv6Only;

  const reaches = ({ address, family }: TrackedAddress, own: Snapshot['own']): boolean => {
    if (family !== familyOf(socket.address) && !isDualStack) return false;
    return isWildcard || address === socket.address || !(isConfined || own.has(address));
  };
  const offer = ({ tracked, local }: Entry): TrackedAddress => {
    if (tracked.source === INTERFACE) return { ...tracked, port: socket.port };
    return leadsTo(local, socket) ? tracked : { ...tracked, port: undefined };
  };
  return ({ entries, own }) => entries.filter(({ tracked }) => reaches(tracked, own)).map(offer);
}

function leadsTo(local: Entry['local'], socket: BoundSocket): boolean {
  const fields = ['address', 'port', 'protocol'] as const;
  return fields.every((field) => local[field] === undefined || local[field] === socket[field]);
}
