/** Counts of STUN packets since the start. */
export interface StunStats {
  requestsSent: number;
  retransmissions: number;
  responsesReceived: number;
  requestsReceived: number;
  responsesSent: number;
  /** Malformed, unexpected or refused without an answer. */
  dropped: number;
}

export function emptyStats(): StunStats {
  return {
    requestsSent: 0,
    retransmissions: 0,
    responsesReceived: 0,
    requestsReceived: 0,
    responsesSent: 0,
    dropped: 0,
  };
}

/** Adds up each counter of several sockets, servers or workers. */
export function sumStats<Stats extends Partial<StunStats>>(parts: readonly Stats[]): Stats {
  const total: Record<string, number> = {};
  for (const [name, value] of parts.flatMap((part) => Object.entries<number>(part))) {
    total[name] = (total[name] ?? 0) + value;
  }
  return total as Stats;
}
