// Calls that were turned down.
import type { Evidence, Finding } from '../../../findings/finding.js';
import type { Product } from '../../../findings/fixes.js';
import { isVoice } from '../../../sdp/codecs.js';
import { type Description, isEncrypted } from '../../traffic/description.js';
import { isChallenge, isFailure, type SipEvent, sameTransaction } from '../../traffic/sip-event.js';
import { evidence, quoted } from '../../wording.js';
import { type Context, finding, NOTHING_TO_FIX, productOf } from '../context.js';
import type { Leg } from '../model/legs.js';
import { hasSdp, type SdpEvent } from '../model/periods.js';

const REFUSALS = new Set([415, 488, 606]);
/** The callee's own choice, or the caller's. */
const ORDINARY_ENDS = new Set([480, 486, 487, 600, 603]);

type Mismatch = 'codec' | 'encryption' | 'either';

/** `final` is the last response to the call's first INVITE, or to its retries. */
export function judgeOffer(
  leg: Leg,
  final: SipEvent | undefined,
  context: Context,
): Finding | undefined {
  if (leg.answer) return judgeAnswer(leg);
  if (!final || !isFailure(final)) return undefined;
  const { status = 0 } = final;
  const refusal = context.call.events.findLast(
    (event) => sameTransaction(event, final) && REFUSALS.has(event.status ?? 0),
  );
  const offer = context.call.events.findLast((event) => hasSdp(event) && !event.status);
  if (refusal && offer && hasSdp(offer)) return judgeRefusal(leg, offer, refusal, context);
  if (refusal) {
    // Without its INVITE, it may be a re-INVITE's, after which a call goes on.
    const isFirst = !context.call.first.status && !context.call.isJoinedLate;
    const message = `The callee refused the offer with ${statusOf(refusal)}. The capture lacks the offer, and so cannot tell why.`;
    return finding('offer-refused', isFirst ? 'fault' : 'warning', message, [
      responseEvidence(refusal),
    ]);
  }
  if (status < 400 || ORDINARY_ENDS.has(status)) return undefined;
  const fix = isChallenge(final) ? "Check the caller's user name and password." : undefined;
  const message = `The call was turned down with ${statusOf(final)}, before any audio was due.`;
  return finding('call-rejected', 'note', message, [responseEvidence(final)], fix);
}

function judgeRefusal(leg: Leg, offer: SdpEvent, refusal: SipEvent, context: Context): Finding {
  const own = refusal.description ? refusal : context.hosts.lastSdpOf(refusal.source.address);
  const terms = own === offer ? undefined : own?.description;
  const mismatch =
    mismatchIn(`${refusal.subject} ${refusal.invite?.warning ?? ''}`) ??
    (terms && mismatchOf(offer.description, terms)) ??
    (isEncrypted(offer.description) ? 'encryption' : 'either');
  const refused = `The callee refused the offer with ${statusOf(refusal)}`;
  const isRenegotiation = context.call.isJoinedLate;
  return finding(
    'offer-refused',
    isRenegotiation ? 'note' : 'fault',
    `${refused}: ${explain(mismatch, offer.description, terms)}`,
    [
      termsEvidence('The offer is', offer),
      responseEvidence(refusal),
      own && terms && termsEvidence("The callee's own SDP is", { ...own, description: terms }),
    ],
    isRenegotiation ? NOTHING_TO_FIX : fixOf(mismatch, offer.description, leg),
  );
}

/** A 200 may still decline the audio, or answer with what was not offered. */
function judgeAnswer(leg: Leg): Finding | undefined {
  const { periods, caller, callee } = leg;
  const last = periods.at(-1);
  if (!last || last.caller.isCut || last.callee.isCut) return undefined;
  const [offer, answer] = [last.caller, last.callee].sort((a, b) => a.packet - b.packet);
  if (!offer || !answer || offer.description.kind !== 'audio' || !offer.description.port) {
    return undefined;
  }
  const isDeclined = answer.description.port === 0;
  const shown = isDeclined ? undefined : mismatchOf(offer.description, answer.description);
  const hasAudio = [caller, callee].every(({ flows }) =>
    flows.some(({ streams }) => streams.length),
  );
  if (!isDeclined && (!shown || hasAudio || answer.description.kind !== 'audio')) return undefined;
  const mismatch = shown ?? (isEncrypted(offer.description) ? 'encryption' : 'either');
  const terms = isDeclined ? undefined : answer.description;
  return finding(
    'offer-refused',
    'fault',
    `The call was answered, but its audio was not agreed: ${explain(mismatch, offer.description, terms)}`,
    [termsEvidence('The offer is', offer), termsEvidence('The answer is', answer)],
    fixOf(mismatch, offer.description, leg),
  );
}

/** RFC 3261 §20.43's warning codes, and the words that peers use. */
function mismatchIn(text: string): Mismatch | undefined {
  if (/\b302 |srtp|savp|crypt|secur|dtls|media transport/i.test(text)) return 'encryption';
  return /\b305 |codec|media format/i.test(text) ? 'codec' : undefined;
}

function mismatchOf(offer: Description, other: Description): Mismatch | undefined {
  const theirs = voiceCodecsOf(other).map((name) => name.toLowerCase());
  const isCommon = voiceCodecsOf(offer).some((name) => theirs.includes(name.toLowerCase()));
  const [offered, wanted] = [isEncrypted(offer), isEncrypted(other)];
  if (offered !== wanted && !(offered ? other : offer).keying) return 'encryption';
  if (offered && offer.keying && other.keying && offer.keying !== other.keying) return 'encryption';
  return isCommon || theirs.length === 0 ? undefined : 'codec';
}

function explain(mismatch: Mismatch, offer: Description, other: Description | undefined): string {
  const codecs = codecList(offer);
  if (mismatch === 'codec') {
    return `there is no common codec. The offer has ${codecs}${other ? `, and the other side ${codecList(other)}` : ''}.`;
  }
  if (mismatch === 'either') {
    return `it either requires encryption, which was not offered, or allows none of the codecs ${codecs}. The capture cannot tell which.`;
  }
  if (!isEncrypted(offer)) return 'it requires encryption (SRTP), and the offer has none.';
  const demand = `the offer requires encryption (SRTP${offer.keying ? ` by ${offer.keying}` : ''})`;
  return other
    ? `${demand}, which the other side does not use.`
    : `${demand}, which is the likely reason. If the callee does use it, it allows none of the codecs ${codecs}.`;
}

function fixOf(mismatch: Mismatch, offer: Description, leg: Leg): string {
  const [first = 'PCMU'] = voiceCodecsOf(offer).map((name) => quoted(name, 20));
  const codec = { PCMU: 'ulaw', PCMA: 'alaw' }[first] ?? first.toLowerCase();
  const encryption = isEncrypted(offer) ? (offer.keying ?? 'SDES').toLowerCase() : 'no';
  const pick = (forCodec: string, forEncryption: string): string =>
    ({ codec: forCodec, encryption: forEncryption, either: `${forEncryption}, or ${forCodec}` })[
      mismatch
    ];
  const atCallee: Record<Product, string> = {
    Asterisk: `${pick(`add allow=${codec}`, `set media_encryption=${encryption}`)} on the endpoint in pjsip.conf.`,
    FreeSWITCH: `${pick(`add ${first} to inbound-codec-prefs`, 'set rtp_secure_media=optional')}.`,
    stunmux: `${pick(`add ${first} to codecs`, "set srtp to 'optional'")}.`,
  };
  const atCaller: Record<Product, string> = {
    Asterisk: `${pick("add the peer's codec to allow", `set media_encryption=${isEncrypted(offer) ? 'no' : 'sdes'}`)} on the endpoint in pjsip.conf.`,
    FreeSWITCH: `${pick("add the peer's codec to outbound-codec-prefs", 'set rtp_secure_media=optional')}.`,
    stunmux: `${pick("add the peer's codec to codecs", "set srtp to 'optional'")}.`,
  };
  const lines = (
    [
      [leg.callee, atCallee],
      [leg.caller, atCaller],
    ] as const
  ).flatMap(([side, advice]) => {
    const product = productOf(side);
    return product ? [`${product} (the ${side.party}): ${advice[product]}`] : [];
  });
  const general = `Give both sides ${pick('a codec in common', 'the same media encryption')}.`;
  return [general, ...lines].join('\n');
}

function voiceCodecsOf({ codecs }: Description): string[] {
  return [...new Set(codecs.values())].filter(isVoice);
}

function codecList(description: Description): string {
  return quoted(voiceCodecsOf(description).join(', ')) || '(none)';
}

function termsEvidence(start: string, { description, packet }: SdpEvent): Evidence {
  const terms = `${quoted(description.protocol, 30)} with ${codecList(description)}`;
  return evidence(`${start} ${description.port ? terms : 'port 0, which declines it'}.`, packet);
}

function responseEvidence(response: SipEvent): Evidence {
  const warning = response.invite?.warning;
  const text = `${response.source.address} answers ${statusOf(response)}${warning ? ` (${quoted(warning)})` : ''}.`;
  return evidence(text, response.packet);
}

export function statusOf({ status, subject }: SipEvent): string {
  return `${status} ${quoted(subject, 60)}`.trim();
}
