import type { Finding } from '../../../findings/finding.js';
import { sameSocket } from '../../address.js';
import type { AudioState, Party } from '../../types.js';
import { evidence, seconds } from '../../wording.js';
import { type Context, finding, sdpEvidence } from '../context.js';
import {
  type Direction,
  directionOf,
  firstTimeOf,
  type LastHeard,
  lastHeardBy,
} from '../model/direction.js';
import type { Leg, Side } from '../model/legs.js';
import { isTwoWay, otherParty, type Period } from '../model/periods.js';
import { judgeIce } from '../stun.js';
import { judgeOwnAddress } from './own-address.js';
import { pauseOf } from './pauses.js';
import { judgeDestination, judgeUnreachablePeer } from './peer-address.js';
import { judgeDelivery, judgeLoss } from './quality.js';
import { judgeMissing } from './silence.js';
import { judgeStopped } from './stopped.js';

/** A side may take this long to start sending. */
const START_TIMEOUT_MS = 1200;
/** One direction may end this long before the other, at a hang-up or a hold. */
const STOP_TIMEOUT_MS = 2000;
/** Packets that were under way when the session changed. */
const IN_FLIGHT_MS = 500;

export interface Verdict {
  readonly direction: Direction;
  state: AudioState;
}

export interface AudioVerdict extends Readonly<Record<Party, Verdict>> {
  readonly findings: readonly Finding[];
}

const PARTIES = ['caller', 'callee'] as const;

/** Judges both directions of a leg, in each period in which audio was due both ways. */
export function judgeAudio(leg: Leg, context: Context): AudioVerdict {
  const judge = new AudioJudge(leg, context);
  return { ...judge.verdicts, findings: judge.run() };
}

class AudioJudge {
  readonly verdicts: Record<Party, Verdict>;
  readonly #leg: Leg;
  readonly #context: Context;
  /** The first of each kind in each direction: later periods only repeat it. */
  readonly #findings = new Map<string, Finding>();

  constructor(leg: Leg, context: Context) {
    this.#leg = leg;
    this.#context = context;
    const verdictOn = (party: Party): Verdict => {
      const direction = directionOf(leg, party);
      return { direction, state: direction.tracks.length > 0 ? 'flowing' : 'unknown' };
    };
    this.verdicts = { caller: verdictOn('caller'), callee: verdictOn('callee') };
  }

  run(): Finding[] {
    const { answer, periods } = this.#leg;
    if (!answer) return [];
    const due = periods.filter(isTwoWay).map((period) => ({
      ...period,
      start: Math.max(period.start, answer.time),
      isFirst: period.start <= answer.time || period === periods[0],
    }));
    const judged = due.filter(({ start, end }) => end - start >= START_TIMEOUT_MS);
    for (const period of judged) this.#judgePeriod(period);
    const [first] = due;
    if (first && judged.length === 0) this.#judgeUnseen(first, TOO_SHORT);
    for (const party of PARTIES)
      this.#add(party, judgeLoss(this.verdicts[party].direction), 'lossy');
    return [...this.#findings.values()];
  }

  #judgePeriod(period: Period): void {
    const silent = PARTIES.filter((party) => !this.#lastIn(party, period));
    const iceFailure = silent.length > 0 && judgeIce(period, this.#context);
    if (iceFailure) {
      for (const party of PARTIES) {
        this.#add(party, iceFailure, silent.includes(party) ? 'missing' : 'misdirected');
      }
      return;
    }
    const showsMedia = PARTIES.some(
      (party) => lastPacketTime(this.#leg[party]) > period.start + IN_FLIGHT_MS,
    );
    if (silent.length === 2) {
      this.#judgeQuiet(period, showsMedia);
      return;
    }
    for (const party of PARTIES) this.#judgeDirection(party, period);
    this.#judgeBothStopped(period);
  }

  #judgeDirection(party: Party, period: Period): void {
    const { direction } = this.verdicts[party];
    const context = this.#context;
    const last = this.#lastIn(party, period);
    const back = this.#lastIn(otherParty(party), period);
    if (!last) {
      const since = Math.max(
        period.start,
        firstTimeOf(this.verdicts[otherParty(party)].direction.tracks),
      );
      if ((back?.heard.time ?? 0) - since < START_TIMEOUT_MS) this.#judgeUnseen(period, TOO_SHORT);
      else this.#addMissing(party, period);
      return;
    }
    const misdirection = judgeDestination(direction, period, last, context);
    this.#add(party, misdirection, 'misdirected');
    if (misdirection?.severity === 'fault') return;
    this.#add(party, judgeOwnAddress(direction, period, 'heard', context));
    this.#add(party, judgeDelivery(direction, period, last, context), 'misdirected');

    // A side that only echoes or bridges stops too, but its RTCP goes on.
    const isCutOff = lastPacketTime(direction.sender) <= last.heard.time + IN_FLIGHT_MS;
    const backUntil = isCutOff ? Math.min(lastPacketTime(direction.receiver), period.end) : 0;
    const isAlone = Math.max(back?.heard.time ?? 0, backUntil) - last.heard.time >= STOP_TIMEOUT_MS;
    if (isAlone) this.#add(party, judgeStopped(direction, period, last, context), 'stopped');
  }

  #addMissing(party: Party, period: Period): void {
    const { direction } = this.verdicts[party];
    const before = lastHeardBy(direction.tracks, period.end);
    const found = judgeMissing(direction, period, before, this.#context);
    this.#add(party, found, before ? 'stopped' : 'missing');
  }

  /** No RTP either way. RTCP alone proves that the capture would have shown it. */
  #judgeQuiet(period: Period, showsMedia: boolean): void {
    const { periods, capturedAt } = this.#leg;
    const hadAudio = PARTIES.some((party) => this.verdicts[party].direction.tracks.length > 0);
    if (showsMedia && capturedAt && !hadAudio) {
      for (const party of PARTIES) this.#addMissing(party, period);
    } else if (!hadAudio) this.#judgeUnseen(period, NOT_CAPTURED);
    else {
      const before = periods.findLast(({ start }) => start < period.start);
      const hasMoved = PARTIES.some(
        (party) => before && !sameSocket(before[party].description, period[party].description),
      );
      this.#judgeUnseen(period, hasMoved ? MOVED : ENDED);
    }
  }

  #judgeBothStopped(period: Period): void {
    const [caller, callee] = PARTIES.map((party) => this.#lastIn(party, period)?.heard);
    const { bye } = this.#leg;
    if (!caller || !callee || period.end !== bye?.time) return;
    const silence = bye.time - Math.max(caller.time, callee.time);
    const isExplained = PARTIES.some((party) => {
      const last = this.#lastIn(party, period);
      return this.verdicts[party].state === 'stopped' || (last && pauseOf(last, period, party));
    });
    if (silence < STOP_TIMEOUT_MS || isExplained) return;
    const found = finding(
      'audio-stopped',
      'warning',
      `Audio ends in both directions ${seconds(silence)} before the call does, without a hold. The capture cannot tell whether it stopped or took another way.`,
      [
        evidence(
          'The last packet of each direction, and the BYE.',
          caller.packet,
          callee.packet,
          bye.packet,
        ),
      ],
    );
    this.#add('caller', found);
  }

  /** Audio was due and the capture cannot tell what became of it, so only the SDP is judged. */
  #judgeUnseen(period: Period, { message, fix }: Caveat): void {
    const unseen = PARTIES.filter((party) => !this.#lastIn(party, period));
    if (unseen.length === 0) return;
    const proof = PARTIES.map((party) => sdpEvidence(this.#leg[party], period[party]));
    this.#add('caller', finding('capture-incomplete', 'note', message, proof, fix));
    for (const party of unseen) {
      const { direction } = this.verdicts[party];
      this.#add(party, judgeOwnAddress(direction, period, 'unseen', this.#context));
      this.#add(party, judgeUnreachablePeer(direction, period, 'note', this.#context));
    }
  }

  #lastIn(party: Party, period: Period): LastHeard | undefined {
    const last = lastHeardBy(this.verdicts[party].direction.tracks, period.end);
    const since = period.start + (period.isFirst ? 0 : IN_FLIGHT_MS);
    return last && last.heard.time > since ? last : undefined;
  }

  #add(party: Party, found: Finding | undefined, state?: AudioState): void {
    if (!found) return;
    const key = `${party} ${found.cause} ${found.severity}`;
    const isKnown = this.#findings.has(key) || [...this.#findings.values()].includes(found);
    if (!isKnown) this.#findings.set(key, found);
    const verdict = this.verdicts[party];
    const isWorse = verdict.state === 'flowing' || verdict.state === 'unknown';
    const isShown = found.severity === 'fault' || state === 'missing' || state === 'lossy';
    if (state && isWorse && isShown) verdict.state = state;
  }
}

function lastPacketTime({ flows }: Side): number {
  return Math.max(0, ...flows.map(({ lastTime }) => lastTime));
}

interface Caveat {
  readonly message: string;
  readonly fix?: string;
}

const NOT_CAPTURED: Caveat = {
  message:
    "The capture has this call's SIP and none of its audio, so it cannot tell whether there was any. A filter left it out, or it takes another way.",
};
const MOVED: Caveat = {
  message: 'A re-INVITE sends the audio another way, which the capture does not show.',
  fix: 'To follow it, capture at one of the two endpoints, or turn off direct media.',
};
const ENDED: Caveat = {
  message:
    'The capture has no audio in either direction for a part of this call, and cannot tell why.',
};
const TOO_SHORT: Caveat = {
  message: 'The call, or the part of it in the capture, is too short to judge its audio.',
  fix: 'Capture a call that lasts five seconds or more after the answer.',
};
