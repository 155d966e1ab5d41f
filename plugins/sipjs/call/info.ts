import { type Core, SessionState } from 'sip.js';
import { callEnded } from '../../../lib/media/path/socket-pair.js';
import { CallError, statusOf } from './errors.js';
import type { Call } from './types.js';

/** Sends an INFO once the call is answered, and resolves when the peer has taken it. */
export async function sendInfo(call: Call, contentType: string, content: string): Promise<void> {
  await call.established.catch(() => {});
  if (call.session.state !== SessionState.Established) throw callEnded();
  return new Promise((resolve, reject) => {
    const onReject = ({ message }: Core.IncomingResponse): void => {
      const refusal = { status: message.statusCode, cause: message };
      const error = new CallError(`the INFO got ${statusOf(message)}.`, refusal);
      reject(call.endReason ? callEnded() : error);
    };
    const requestDelegate = { onAccept: () => resolve(), onReject, onRedirect: onReject };
    const body = { contentDisposition: 'signal', contentType, content };
    call.session.info({ requestDelegate, requestOptions: { body } }).catch(reject);
    void call.ended.then(() => reject(callEnded()));
  });
}
