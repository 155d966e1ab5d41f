import { type InviterOptions, SessionState, type URI } from 'sip.js';
import type { Clock } from '../../../lib/base/clock.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import type { Envelope } from '../../../lib/sip/fields.js';
import type { Reply } from '../compat/hooks.js';
import { CallError } from './errors.js';
import { parseTarget, type Target } from './target.js';
import { receiveRefer } from './transferee.js';
import { referToSession, referToTarget, Transferor } from './transferor.js';
import type { Call, TransferRequest } from './types.js';

/** What transfers need of the phone. */
export interface TransferContext {
  readonly clock: Clock;
  dial(target: Target, options: InviterOptions): Call;
  /** False if the host does not listen. */
  offerTransfer(request: TransferRequest): boolean;
}

/** A call's transfers, one at a time in each role. */
export class Transfers {
  /** Our REFER that has no outcome yet. */
  pending: Transferor | undefined;
  readonly #call: Call;
  readonly #context: TransferContext;
  #isReferred = false;

  constructor(call: Call, context: TransferContext) {
    this.#call = call;
    this.#context = context;
  }

  async request(target: string | URI | Call, signal: AbortSignal | undefined): Promise<void> {
    const { session } = this.#call;
    if (target === this.#call) throw invalidArgument('a call cannot be transferred to itself.');
    if (this.pending) throw new CallError('the call is being transferred already.');
    const referTo = isCall(target)
      ? referToSession(target.session)
      : referToTarget(parseTarget(target, session.userAgent.configuration.uri));
    this.pending = new Transferor(session, referTo, this.#context.clock, signal);
    await this.pending.outcome.finally(() => {
      this.pending = undefined;
    });
  }

  /** Left to itself, sip.js would call whomever the peer names, and the host would never know. */
  receive(refer: Envelope, onTransferred: () => void): Reply | Promise<Reply> {
    const { dialog, state } = this.#call.session;
    if (!dialog || state !== SessionState.Established) return { status: 603 };
    if (this.#isReferred) return { status: 491 };
    this.#isReferred = true;
    return receiveRefer(refer, {
      ...this.#context,
      call: this.#call,
      dialog,
      onDone: (isTransferred) => {
        this.#isReferred = false;
        if (isTransferred) onTransferred();
      },
    });
  }
}

function isCall(target: string | URI | Call): target is Call {
  return typeof target === 'object' && target !== null && 'session' in target;
}
