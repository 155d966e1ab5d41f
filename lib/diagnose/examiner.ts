import type { Finding } from '../findings/finding.js';
import type { CaptureEnd } from '../pcap/frame-reader.js';
import { reportCall, reportStream } from './call-report.js';
import { Collector, type Limits } from './collector.js';
import { judgeCall } from './judge/call.js';
import { judgeOtherStreams, judgeOutsideCalls, notesOnCapture } from './judge/capture.js';
import { type Track, tracksOf } from './judge/model/direction.js';
import { judgeAlg } from './judge/sip/alg.js';
import type { LiveSystem } from './live.js';
import type { Call } from './traffic/call.js';
import type { Flow } from './traffic/flow.js';
import { Traffic } from './traffic/traffic.js';
import type { CallReport, Diagnosis } from './types.js';

export interface ExaminerOptions {
  readonly limits: Limits;
  readonly call?: string | undefined;
  readonly live?: LiveSystem | undefined;
  readonly onCall?: ((call: CallReport) => void) | undefined;
}

/** Judges whatever its traffic is done with, and gathers the results. No I/O. */
export class Examiner {
  readonly traffic = new Traffic({
    call: (call) => this.#addCall(call),
    unclaimedFlow: (flow) => this.#addUnclaimed(flow),
    response: (request, response) => {
      this.#alg ??= judgeAlg([request, response], 'warning');
    },
  });
  readonly #options: ExaminerOptions;
  #collector: Collector;
  /** From requests outside calls. */
  #alg: Finding | undefined;
  #hasExactMatch = false;

  constructor(options: ExaminerOptions) {
    this.#options = options;
    this.#collector = new Collector(options.limits);
  }

  get calls(): number {
    return this.#collector.calls;
  }

  conclude(end: CaptureEnd): Diagnosis {
    const { traffic } = this;
    traffic.end();
    const collector = this.#collector;
    const { live } = this.#options;
    const { calls, otherStreams } = collector;
    const others = [
      ...(this.#alg && !collector.hasCause('sip-alg') ? [this.#alg] : []),
      ...judgeOutsideCalls(traffic),
      ...judgeOtherStreams(collector.allOtherStreams ?? []),
      ...notesOnCapture(traffic, { end, calls, otherStreams }),
      ...(live?.findings ?? []),
    ];
    for (const found of others) collector.addFinding(found);
    return collector.finish(traffic.packets, live?.checked ?? []);
  }

  #addCall(call: Call): void {
    const { call: wanted = '', live, onCall, limits } = this.#options;
    const { callId } = call.first;
    if (this.#hasExactMatch ? callId !== wanted : !callId.includes(wanted)) return;
    if (callId === wanted && !this.#hasExactMatch) {
      this.#hasExactMatch = true;
      this.#collector = new Collector(limits);
    }
    const { hosts, stun, now } = this.traffic;
    const verdict = judgeCall({ call, hosts, stun, live, now });
    // Most calls of a large capture are only counted.
    if (!onCall && this.#collector.isFull && verdict.findings.length === 0) {
      const audio = verdict.audio.flatMap(({ caller, callee }) => [caller, callee]);
      this.#collector.countCall({ findings: [], audio });
      return;
    }
    const report = reportCall(call, verdict);
    this.#collector.addCall(report);
    onCall?.(report);
  }

  #addUnclaimed(flow: Flow): void {
    if (this.#options.call !== undefined) return;
    for (const track of tracksOf([flow]).filter(isRtp)) {
      this.#collector.addOtherStream(reportStream(track));
    }
  }
}

/** A quarter of all UDP begins like RTP. Only RTP counts up. */
function isRtp({ stream: { counter } }: Track): boolean {
  return counter.received >= 5 && counter.lost < counter.received;
}
