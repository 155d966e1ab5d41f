import { SIPExtension } from 'sip.js';
import { invalidArgument } from '../../lib/base/errors.js';
import { shown } from '../../lib/base/wording.js';
import {
  MEDIA_OPTIONS,
  type MediaOptions,
  type MediaSettings,
  readMediaOptions,
} from '../../lib/media/options.js';
import { MIN_INTERVAL } from './call/session-timer.js';
import { SIGNALLING_OPTIONS, type SignallingOptions } from './signalling/options.js';

interface CallOptions {
  /** With this many calls ringing or under way, the next caller gets 486. 256 by default. */
  readonly maxCalls?: number | undefined;
  /** Asks for a session timer of this length, 90 s or more. Left out, the peer decides. */
  readonly sessionExpires?: number | undefined;
}

export interface PhoneOptions extends SignallingOptions, MediaOptions, CallOptions {}

export interface PhoneSettings {
  readonly signalling: SignallingOptions;
  readonly media: MediaSettings;
  readonly maxCalls: number;
  /** In seconds. */
  readonly sessionExpires: number | undefined;
}

const CALL_OPTIONS = {
  maxCalls: true,
  sessionExpires: true,
} satisfies Record<keyof CallOptions, true>;

export const PHONE_OPTIONS = { ...SIGNALLING_OPTIONS, ...MEDIA_OPTIONS, ...CALL_OPTIONS };

/** Throws `INVALID_ARGUMENT` for a wrong value. The signalling checks its own when it starts. */
export function readPhoneOptions(options: PhoneOptions): PhoneSettings {
  if (typeof options !== 'object' || options === null) {
    throw invalidArgument("createPhone needs options, such as { uri: 'sip:alice@example.org' }.");
  }
  const { maxCalls = 256, sessionExpires, userAgentOptions: given } = options;
  if (typeof maxCalls !== 'number' || !(maxCalls >= 0)) {
    throw invalidArgument(`maxCalls must be a number, 0 or more, not ${shown(maxCalls)}.`);
  }
  const userAgentOptions = {
    ...given,
    sipExtensionReplaces: given?.sipExtensionReplaces ?? SIPExtension.Supported,
    sipExtensionExtraSupported: ['timer', ...(given?.sipExtensionExtraSupported ?? [])],
    sendInitialProvisionalResponse: false,
  };
  return {
    signalling: { ...options, userAgentOptions },
    media: readMediaOptions(options),
    maxCalls,
    sessionExpires: sessionExpires === undefined ? undefined : sessionSeconds(sessionExpires),
  };
}

function sessionSeconds(duration: number): number {
  const [min, max] = [MIN_INTERVAL * 1000, 86_400_000];
  if (typeof duration === 'number' && duration >= min && duration <= max) {
    return Math.floor(duration / 1000);
  }
  throw invalidArgument(
    `sessionExpires must be from ${min} to ${max} milliseconds, not ${shown(duration)}.`,
  );
}
