import type { StunmuxError } from '../../base/errors.js';
import { FlapDamper } from '../../base/flap-damper.js';
import type { Attachment } from '../../stun/attachment.js';
import { retriesWithin } from '../../stun/client/request.js';
import type { Vote, Voter } from '../../stun/election.js';
import { stunVoter } from '../../stun/public-address.js';
import { SERVICES, type ServerName } from '../../stun/server-name.js';
import type { Platform } from '../../transport/platform.js';
import type { ServerStatus } from '../types.js';

/** A STUN server or URL that is asked at each poll, and how that has gone. */
export interface PolledServer {
  readonly voter: Voter;
  /** Missing for a URL. */
  readonly name?: ServerName;
  readonly damper: FlapDamper;
  last?: Vote;
  /** Polls in a row without an answer. */
  misses: number;
  error?: StunmuxError;
}

export function polledServer({ clock }: Platform, voter: Voter): PolledServer {
  return { voter, damper: new FlapDamper(clock), misses: 0 };
}

/** Over UDP it is asked on `attachment`, and else on a connection of its own. */
export function polledStunServer(
  platform: Platform,
  name: ServerName,
  attachment: () => Promise<Attachment>,
): PolledServer {
  const voter = stunVoter(platform, name, {});
  const ask: Voter['ask'] = async (query) => {
    // The endpoint that answered is kept until it fails: the name's others may lie beyond another
    // uplink or mapping, and taking turns would look like change.
    const known = server.misses === 0 ? server.last?.server : undefined;
    return (await attachment()).request(known ?? voter.name, query);
  };
  const own = name.protocol === 'udp' ? { ...voter, ask } : voter;
  const server: PolledServer = { ...polledServer(platform, own), name };
  return server;
}

export function statusOf(
  { host, port, protocol }: ServerName,
  { last, error }: PolledServer,
  timeout: number,
): Omit<ServerStatus, 'family' | 'interval' | 'mapped'> {
  const status = last ? 'OK' : 'INIT';
  return {
    host,
    port: port ?? last?.server.port ?? SERVICES[protocol].defaultPort,
    retries: protocol === 'udp' ? retriesWithin({ timeout }) : 0,
    status: error ? 'FAIL' : status,
    error,
  };
}
