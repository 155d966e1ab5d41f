// What compat/ needs of sip.js beyond its public API, as it is in version 0.21.2.
import { Core, Inviter, type Session, URI, UserAgent, version } from 'sip.js';
import { StunmuxError } from '../../../lib/base/errors.js';

const TESTED_VERSION = '0.21.2';

export interface ClientInternals {
  /** Decides whether a response goes on to the delegate, or the request is sent again. */
  authenticationGuard(response: Core.IncomingResponseMessage): boolean;
  /** Sends the request in a new transaction. */
  init(): void;
  /** Only an INVITE's client has these. */
  readonly earlyDialogs?: Map<string, Core.SessionDialog>;
}

export interface DialogInternals {
  /** Answers a request that is out of order, and is then false. */
  sequenceGuard(request: Core.IncomingRequestMessage): boolean;
  readonly dialogState: { remoteTarget: URI };
  /** The description that sip.js applies when the call is answered. */
  _answer: Core.Body | undefined;
}

export interface SessionInternals {
  /** Whether sip.js itself applies the answer in a provisional response. */
  earlyMedia: boolean;
  /** The session that sip.js sends a BYE when this one is accepted. */
  _replacee: Session | undefined;
}

export const clientInternals = (client: Core.UserAgentClient) =>
  client as unknown as ClientInternals;
export const uriInternals = (uri: URI) => uri as unknown as { headers: Record<string, string[]> };
export const dialogInternals = (dialog: Core.Dialog) => dialog as unknown as DialogInternals;
export const sessionInternals = (session: Session) => session as unknown as SessionInternals;

/** Throws if the installed sip.js lacks one of them, which would otherwise show in mid-call. */
export function checkInternals(): void {
  const missing = expectedMembers().flatMap(([type, ...names]) =>
    names.filter((name) => !isMemberOf(type, name)),
  );
  if (missing.length === 0) return;
  throw new StunmuxError(
    'INVALID_CONFIG',
    `sip.js ${version} lacks ${missing.join(', ')}, which the phone relies on. ` +
      `Run: npm install sip.js@${TESTED_VERSION}`,
  );
}

type Type = { readonly prototype: object } | undefined;

function expectedMembers(): [Type, ...string[]][] {
  return [
    [UserAgent, '_sessions', '_subscriptions', '_publishers', '_registerers', '_replacee'],
    [URI, 'headers'],
    [Inviter, 'earlyMedia'],
    [Core.UserAgentCore, 'userAgentClients', 'userAgentServers', 'dialogs', 'replyStateless()'],
    [Core.UserAgentCore, 'receiveIncomingRequestFromTransport()'],
    [Core.UserAgentCore, 'receiveIncomingResponseFromTransport()'],
    [Core.UserAgentClient, 'authenticationGuard()', 'init()'],
    [Core.InviteUserAgentClient, 'earlyDialogs'],
    [Core.Dialog, 'dialogState', 'sequenceGuard()', 'incrementLocalSequenceNumber()'],
    [Core.Dialog, 'createOutgoingRequestMessage()'],
    [Core.SessionDialog, '_answer', 'reinviteUserAgentServer'],
  ];
}

/** A field is looked for in the class's code, as most of them send a message when they are made. */
function isMemberOf(type: Type, name: string): boolean {
  if (name.endsWith('()')) return name.slice(0, -2) in (type?.prototype ?? {});
  return new RegExp(`\\.${name}\\b`).test(String(type));
}
