import { onAbort } from '../base/abort.js';
import { systemClock } from '../base/clock.js';
import { invalidArgument } from '../base/errors.js';
import { shown } from '../base/wording.js';
import { describeLinkType } from '../pcap/link.js';
import { Collector, type Limits } from './collector.js';
import { Examiner } from './examiner.js';
import type { LiveSystem } from './live.js';
import { type CaptureSource, readCapture, unreadable } from './read-capture.js';
import type { Traffic } from './traffic/traffic.js';
import type { CallReport, Diagnosis } from './types.js';

export interface Progress {
  /** Of the source, before any unpacking. */
  readonly bytes: number;
  readonly packets: number;
  readonly calls: number;
}

export interface DiagnoseOptions {
  /** Only the call with this Call-ID, or else those whose Call-ID contains it. */
  readonly call?: string | undefined;
  /** How many calls the result holds, those with trouble first. Default 10,000. */
  readonly maxCalls?: number | undefined;
  /** The same for its findings. The first ten of each kind are kept in any case. */
  readonly maxFindings?: number | undefined;
  /** Gets every call as it ends, however many there are. */
  readonly onCall?: ((call: CallReport) => void) | undefined;
  readonly onProgress?: ((progress: Progress) => void) | undefined;
  /** Joined with the capture's findings, so that a fix names the very setting. */
  readonly live?: LiveSystem | undefined;
  readonly signal?: AbortSignal | undefined;
}

const DEFAULT_LIMIT = 10_000;
/** A live capture that is quiet for this long has nothing more on a call that has ended. */
const IDLE_TIMEOUT_MS = 1500;

/** Reads a pcap or pcapng capture, and names the cause of each call without audio. Sends nothing. */
export async function diagnose(
  source: CaptureSource,
  options: DiagnoseOptions = {},
): Promise<Diagnosis> {
  const examiner = new Examiner({ ...options, limits: limitsOf(options) });
  const { traffic } = examiner;
  const failure = new AbortController();
  const whenIdle = (): void => {
    try {
      traffic.finishCompleteCalls();
    } catch (error) {
      failure.abort(error);
    }
  };
  let cancelIdle = (): void => {};
  const chunk = (bytes: number): void => {
    cancelIdle();
    if (typeof source !== 'string') cancelIdle = systemClock.after(IDLE_TIMEOUT_MS, whenIdle);
    options.onProgress?.({ bytes, packets: traffic.packets, calls: examiner.calls });
  };
  const stopListening = onAbort(options.signal, (error) => failure.abort(error));
  try {
    const end = await readCapture(
      source,
      { frame: (frame) => traffic.add(frame), chunk },
      failure.signal,
    );
    requireKnownLink(source, traffic);
    return examiner.conclude(end);
  } finally {
    cancelIdle();
    stopListening();
  }
}

/** The diagnosis of a live system, without a capture. */
export function diagnoseLive({ findings, checked = [] }: LiveSystem): Diagnosis {
  const collector = new Collector(limitsOf({}));
  for (const found of findings) collector.addFinding(found);
  return collector.finish(0, checked);
}

function limitsOf({
  maxCalls = DEFAULT_LIMIT,
  maxFindings = DEFAULT_LIMIT,
}: DiagnoseOptions): Limits {
  const limits = { maxCalls, maxFindings };
  for (const [name, value] of Object.entries(limits)) {
    if (typeof value === 'number' && value >= 1) continue;
    throw invalidArgument(`${name} must be a number of 1 or more, not ${shown(value)}.`);
  }
  return limits;
}

function requireKnownLink(source: CaptureSource, { decoder, packets }: Traffic): void {
  for (const [linkType, count] of decoder.unknownLinks) {
    if (count < packets) continue;
    const reason = `it is a capture of ${describeLinkType(linkType)}, not of Ethernet or IP. Record one with "tcpdump -i any -s 0 -w call.pcap".`;
    throw unreadable(source, reason);
  }
}
