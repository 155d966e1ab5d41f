import type { Clock } from '../../../lib/base/clock.js';
import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import type { FlowConnection, SipFlow } from './flow.js';

export interface DialogId {
  readonly callId: string;
  readonly localTag: string | undefined;
}

/** How the messages that set up or last refreshed a dialog travelled. */
export interface DialogFlow {
  /** The flow that our Contact names. */
  readonly flow: SipFlow;
  /** The one that the messages took. It is another only if they were too large for `flow`. */
  readonly carrier: SipFlow;
  readonly isConfirmed: boolean;
  /** False if the peer's request had passed a proxy. A response does not show that. */
  readonly isDirect: boolean;
  /** What the far end of the flow calls itself, which behind a NAT is not where it is. */
  readonly alias?: string | undefined;
}

interface Entry extends DialogFlow {
  readonly connection: FlowConnection | undefined;
}

const MAX_DIALOGS = 8192;

/** Remembers each dialog's flow, which is the one way to the peer that is known to work. */
export class DialogFlows {
  readonly #entries: ExpiringMap<Entry>;

  constructor(clock: Clock) {
    this.#entries = new ExpiringMap(clock, { capacity: MAX_DIALOGS, lifetime: Infinity });
  }

  /** Asking keeps the entry, so that those of calls that have ended are the ones to go. */
  get(dialog: DialogId): DialogFlow | undefined {
    return this.#touch(dialog);
  }

  set(dialog: DialogId, way: DialogFlow): void {
    const old = this.#touch(dialog);
    const isConfirmed = way.isConfirmed || old?.isConfirmed === true;
    const isSamePeer = old?.flow.remote.address === way.flow.remote.address;
    const alias = way.alias ?? (isSamePeer ? old.alias : undefined);
    // Only a final response makes sure that the peer has taken our Contact.
    const connection = way.isConfirmed || !old ? way.flow.connection : old.connection;
    this.#entries.set(keyOf(dialog), { ...way, isConfirmed, alias, connection });
  }

  /** Whether the Contact that the peer has names a connection that has since been replaced. */
  hasReconnected(dialog: DialogId): boolean {
    const entry = this.#touch(dialog);
    return entry?.flow.connection !== undefined && entry.flow.connection !== entry.connection;
  }

  #touch(dialog: DialogId): Entry | undefined {
    const entry = this.#entries.get(keyOf(dialog));
    if (entry) this.#entries.set(keyOf(dialog), entry);
    return entry;
  }
}

function keyOf({ callId, localTag }: DialogId): string {
  return `${callId} ${localTag}`;
}
