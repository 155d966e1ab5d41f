import type { Clock } from '../../../lib/base/clock.js';
import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import { type Envelope, tagOf } from '../../../lib/sip/fields.js';
import { headersNamed } from '../../../lib/sip/message.js';
import { type FlowConnection, flowName, type SipFlow } from './flow.js';
import { callLifetime } from './timers.js';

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
  /** The peer began it. */
  readonly isIncoming: boolean;
  /** False if the peer's request had passed a proxy. A response does not show that. */
  readonly isDirect: boolean;
  /** What the far end of the flow calls itself, which behind a NAT is not where it is. */
  readonly alias?: string | undefined;
}

interface Entry extends DialogFlow {
  readonly connection: FlowConnection | undefined;
}

const MAX_DIALOGS = 8192;
/** The methods whose success sets up a dialog, or may move it. */
const SETS_TARGET = ['INVITE', 'UPDATE', 'SUBSCRIBE', 'NOTIFY', 'REFER'];

/** Remembers each dialog's flow, which is the one way to the peer that is known to work. */
export class DialogFlows {
  readonly #entries: ExpiringMap<Entry>;

  /** Each keep-alive asks for the flows of the dialogs that still exist. */
  constructor(clock: Clock, keepAliveInterval: number) {
    const lifetime = callLifetime(keepAliveInterval);
    this.#entries = new ExpiringMap(clock, { capacity: MAX_DIALOGS, lifetime });
  }

  /** Asking keeps the entry, so that those of calls that have ended are the ones to go. */
  get(dialog: DialogId): DialogFlow | undefined {
    return this.#touch(dialog);
  }

  /** Takes a response of ours. Returns whether it belongs to a dialog. */
  noteSent(response: Envelope, flow: SipFlow): boolean {
    const isDirect = headersNamed(response, 'Via').length === 1;
    const alias = response.via.sentBy.host;
    return this.#note(response, 'To', { flow, carrier: flow, isDirect, alias });
  }

  noteReceived(response: Envelope, way: Pick<DialogFlow, 'flow' | 'carrier' | 'alias'>): void {
    this.#note(response, 'From', way);
  }

  /** The distinct flows that these dialogs depend on. */
  flowsOf(dialogs: Iterable<DialogId>): SipFlow[] {
    const flows = [...dialogs].flatMap((dialog) => {
      const entry = this.#touch(dialog);
      return entry ? [entry.flow, entry.carrier] : [];
    });
    // Two connections may lead to one place, under different names.
    const distinct = new Map(flows.map((flow) => [flow.reliable ? flow : flowName(flow), flow]));
    return [...distinct.values()];
  }

  /** Whether the Contact that the peer has names a connection that has since been replaced. */
  hasReconnected(dialog: DialogId): boolean {
    const entry = this.#touch(dialog);
    return entry?.flow.connection !== undefined && entry.flow.connection !== entry.connection;
  }

  #note(
    response: Envelope,
    ownHeader: 'From' | 'To',
    way: Pick<DialogFlow, 'flow' | 'carrier'> & Partial<DialogFlow>,
  ): boolean {
    const { method, status = 0, callId } = response;
    if (status === 100 || status >= 300 || !SETS_TARGET.includes(method)) return false;
    const dialog = { callId, localTag: tagOf(response, ownHeader) };
    const old = this.#touch(dialog);
    const isSamePeer = old?.flow.remote.address === way.flow.remote.address;
    this.#entries.set(keyOf(dialog), {
      ...way,
      isConfirmed: status >= 200 || old?.isConfirmed === true,
      isIncoming: old?.isIncoming ?? ownHeader === 'To',
      isDirect: way.isDirect ?? old?.isDirect ?? true,
      alias: way.alias ?? (isSamePeer ? old.alias : undefined),
      // Only a final response makes sure that the peer has taken our Contact.
      connection: status >= 200 || !old ? way.flow.connection : old.connection,
    });
    return true;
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
