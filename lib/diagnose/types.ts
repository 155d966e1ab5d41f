import type { Cause, Finding, Severity } from '../findings/finding.js';

// Plain data, safe to print. Endpoints are `address:port`; times are milliseconds, since 1970 if
// they are points in time.

export type Party = 'caller' | 'callee';

/** The RTP packets of one SSRC between two endpoints. */
export interface StreamReport {
  readonly source: string;
  readonly destination: string;
  readonly ssrc: number;
  readonly payloadTypes: readonly number[];
  /** Without duplicates. */
  readonly packets: number;
  readonly duplicates: number;
  readonly lost: number;
  /** How often no packet came for 200 ms or more. */
  readonly gaps: number;
  readonly longestGap: number;
  readonly firstPacket: number;
  readonly lastPacket: number;
  readonly startTime: number;
  readonly duration: number;
}

/** `unknown` where no audio was due, or the capture does not show it. */
export type AudioState = 'flowing' | 'lossy' | 'stopped' | 'misdirected' | 'missing' | 'unknown';

/** One direction of a call's audio. */
export interface AudioReport {
  readonly sender: Party;
  readonly state: AudioState;
  /** Where the receiver's SDP asked for it. */
  readonly promised: string | undefined;
  /** Where it really came from and went to, at the last. */
  readonly source: string | undefined;
  readonly destination: string | undefined;
  readonly codec: string | undefined;
  readonly packets: number;
  readonly lost: number;
  readonly gaps: number;
  readonly longestGap: number;
  readonly streams: readonly StreamReport[];
}

/** One rung of a call's ladder. */
export interface MessageReport {
  readonly packet: number;
  readonly time: number;
  readonly source: string;
  readonly destination: string;
  /** Such as `INVITE` or `200 OK`. */
  readonly label: string;
  /** What its SDP asks for, such as `192.0.2.1:10000 sendonly`. */
  readonly media: string | undefined;
  /** The packets that sent it again. */
  readonly repeats: readonly number[];
}

export interface CallReport {
  readonly callId: string;
  readonly from: string;
  readonly to: string;
  readonly startTime: number;
  readonly outcome: 'answered' | 'cancelled' | 'rejected' | 'unanswered';
  /** The last response to its INVITE, such as `486 Busy Here`. */
  readonly status: string | undefined;
  /** From the answer to the BYE, or to its last packet. */
  readonly duration: number | undefined;
  readonly endedBy: Party | undefined;
  /** The side on which the capture was taken, if that shows. */
  readonly capturedAt: Party | undefined;
  /** The Call-ID on the other side of the PBX. */
  readonly otherLeg: string | undefined;
  /** Two directions, and two more behind each proxy that relays the audio. */
  readonly audio: readonly AudioReport[];
  readonly messages: readonly MessageReport[];
  readonly findings: readonly Finding[];
}

export interface CauseCount {
  readonly cause: Cause;
  readonly severity: Severity;
  /** Those in which it is the first finding. 0 if it is not about a call. */
  readonly calls: number;
}

/** Counts everything, also what the lists leave out. */
export interface Summary {
  readonly packets: number;
  readonly calls: number;
  readonly callsWithFault: number;
  /** Those whose audio was seen to flow both ways. */
  readonly callsWithAudio: number;
  readonly findings: number;
  readonly causes: readonly CauseCount[];
}

export interface Diagnosis {
  /** In the order in which they began. */
  readonly calls: readonly CallReport[];
  /** Those of the calls and all others: faults first, and the root cause first among them. */
  readonly findings: readonly Finding[];
  /** RTP that belongs to no call in the capture. */
  readonly otherStreams: readonly StreamReport[];
  /** What was tested on the live system and found right. */
  readonly checked: readonly string[];
  readonly summary: Summary;
}
