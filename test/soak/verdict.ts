import type { Sent } from './far-end.js';
import { type Memory, memoryChecks, memoryRows } from './memory.js';
import type { Tally } from './stream.js';

/** What a part of the soak saw, and whether each fault was absent. */
export interface Verdict {
  rows: Record<string, string | number>;
  checks: Record<string, boolean>;
}

export interface Run {
  sent: Sent;
  tally: Tally;
  /** Packets of any kind that found a socket's buffer full. Only Linux says. */
  kernelDrops: number | undefined;
  /** Taken at even steps. */
  samples: Memory[];
}

export function verdictOnStreams({ sent, tally, kernelDrops, samples }: Run): Verdict {
  const missing = sent.rtp - tally.arrived;
  const checks = {
    'no RTP arrived': tally.arrived > 0,
    'the product lost or repeated RTP': tally.delivered === tally.arrived,
    'the product reordered RTP': tally.reordered === 0,
    'the product altered RTP': tally.altered === 0,
    'more RTP is missing than the kernel dropped': missing <= (kernelDrops ?? missing),
    'a look-up gave a wrong endpoint': tally.wrongAnswers === 0,
    'most look-ups had no answer': tally.answered > tally.lookUps / 2,
    'a look-up never ended': tally.answered + tally.timedOut + tally.aborted === tally.lookUps,
    ...memoryChecks('streams', samples),
  };
  const rows = {
    'RTP sent': sent.rtp,
    'RTP withheld, as loss': sent.withheld,
    'junk sent': sent.junk,
    'RTP that never reached a socket': sent.rtp - tally.arrived,
    'packets dropped by the kernel': kernelDrops ?? 'unknown',
    'RTP lost by the product': tally.arrived - tally.delivered,
    'RTP reordered by the product': tally.reordered,
    'RTP altered by the product': tally.altered,
    'look-ups answered': tally.answered,
    'look-ups timed out': tally.timedOut,
    'look-ups aborted': tally.aborted,
    'wrong answers': tally.wrongAnswers,
    'sockets attached anew': tally.reattached,
    ...memoryRows('streams', samples),
  };
  return { rows, checks };
}
