import { type Cause, type Finding, rootCauseFirst } from '../findings/finding.js';
import type { AudioReport, CallReport, Diagnosis, StreamReport } from './types.js';

const MAX_OTHER_STREAMS = 1000;
/** So that a rare cause is not crowded out by a common one. */
const ALWAYS_KEPT_PER_CAUSE = 10;

export interface Limits {
  readonly maxCalls: number;
  readonly maxFindings: number;
}

interface CallOutcome {
  readonly findings: readonly Finding[];
  readonly audio: readonly Pick<AudioReport, 'state'>[];
}

/** Gathers a diagnosis. It counts everything, and keeps what matters most within its limits. */
export class Collector {
  calls = 0;
  otherStreams = 0;
  #callsWithFault = 0;
  #callsWithAudio = 0;
  #findingCount = 0;
  readonly #limits: Limits;
  readonly #troubled: CallReport[] = [];
  readonly #untroubled: CallReport[] = [];
  readonly #findings: Finding[] = [];
  readonly #streams: StreamReport[] = [];
  readonly #causes = new Map<string, { example: Finding; count: number; calls: number }>();

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** A call without findings is no longer kept. */
  get isFull(): boolean {
    return this.#troubled.length + this.#untroubled.length >= this.#limits.maxCalls;
  }

  countCall(call: CallOutcome): void {
    this.calls++;
    for (const found of call.findings) this.addFinding(found);
    if (call.findings[0]?.severity === 'fault') this.#callsWithFault++;
    else if (hasAudioBothWays(call)) this.#callsWithAudio++;
  }

  addCall(call: CallReport): void {
    this.countCall(call);
    const [first] = call.findings;
    const isRare = first && ++this.#tallyOf(first).calls <= ALWAYS_KEPT_PER_CAUSE;
    const isTroubled = isRare || (first && first.severity !== 'note');
    if (!this.isFull || (isTroubled && (this.#untroubled.pop() || isRare))) {
      (isTroubled ? this.#troubled : this.#untroubled).push(call);
    }
  }

  addFinding(found: Finding): void {
    this.#findingCount++;
    const isRare = ++this.#tallyOf(found).count <= ALWAYS_KEPT_PER_CAUSE;
    if (isRare || this.#findings.length < this.#limits.maxFindings) {
      this.#findings.push(found);
    }
  }

  /** None once some were left out. */
  get allOtherStreams(): readonly StreamReport[] | undefined {
    return this.otherStreams > MAX_OTHER_STREAMS ? undefined : this.#streams;
  }

  hasCause(cause: Cause): boolean {
    return [...this.#causes.values()].some(({ example }) => example.cause === cause);
  }

  addOtherStream(stream: StreamReport): void {
    if (++this.otherStreams <= MAX_OTHER_STREAMS) this.#streams.push(stream);
  }

  finish(packets: number, checked: readonly string[]): Diagnosis {
    const firstPacket = ({ messages }: CallReport): number => messages[0]?.packet ?? 0;
    const causes = [...this.#causes.values()].sort((a, b) => rootCauseFirst(a.example, b.example));
    return {
      calls: [...this.#troubled, ...this.#untroubled].sort(
        (a, b) => firstPacket(a) - firstPacket(b),
      ),
      findings: this.#findings.sort(rootCauseFirst),
      otherStreams: this.#streams.sort((a, b) => a.firstPacket - b.firstPacket),
      checked,
      summary: {
        packets,
        calls: this.calls,
        callsWithFault: this.#callsWithFault,
        callsWithAudio: this.#callsWithAudio,
        findings: this.#findingCount,
        causes: causes.map(({ example: { cause, severity }, calls }) => ({
          cause,
          severity,
          calls,
        })),
      },
    };
  }

  #tallyOf(example: Finding): { count: number; calls: number } {
    const key = `${example.severity} ${example.cause}`;
    const tally = this.#causes.get(key) ?? { example, count: 0, calls: 0 };
    this.#causes.set(key, tally);
    return tally;
  }
}

export function hasAudioBothWays({ audio }: CallOutcome): boolean {
  return audio.length > 0 && audio.every(({ state }) => state === 'flowing' || state === 'lossy');
}
