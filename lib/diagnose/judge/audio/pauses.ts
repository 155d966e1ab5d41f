// Senders that fall silent on purpose.
import { type Heard, lengthOf } from '../../traffic/rtp-stream.js';
import type { Party } from '../../types.js';
import type { LastHeard } from '../model/direction.js';
import type { Period } from '../model/periods.js';

/** The 12 bytes of the RTP header and the 2 of G.729's silence frame. */
const G729_SILENCE_BYTES = 14;
/** pjmedia sends the first 600 ms in any case, and then a packet each 5 s until someone speaks. */
const PJMEDIA = { leadInMs: 1000, maxPauseMs: 6000 };

/** Whether the silence from a stream's last packet to the end of the period is its sender's choice. */
export function pauseOf(
  { heard, stream }: LastHeard,
  period: Period,
  sender: Party,
): 'sure' | 'possible' | undefined {
  if (isComfortNoise(heard, period)) return 'sure';
  const silence = period.end - heard.time;
  const longest = stream.gaps.find(
    ({ isPause, before, after }) =>
      isPause && before.time > period.start && after.time <= heard.time,
  );
  if (longest) return silence <= lengthOf(longest) ? 'sure' : 'possible';
  const isLeadIn = heard.time - period.start < PJMEDIA.leadInMs && silence < PJMEDIA.maxPauseMs;
  return period[sender].description.isPjmedia && isLeadIn ? 'possible' : undefined;
}

export function isComfortNoise({ payloadType, length }: Heard, period: Period): boolean {
  const name =
    period.caller.description.codecs.get(payloadType) ??
    period.callee.description.codecs.get(payloadType);
  // RFC 3389's number, and the one before it, are also sent without having been agreed.
  if (name === undefined) return payloadType === 13 || payloadType === 19;
  return /^cn$/i.test(name) || (/^g729/i.test(name) && (length - G729_SILENCE_BYTES) % 10 === 0);
}
