import { randomBytes } from 'node:crypto';
import type { ConnectionOptions } from 'node:tls';
import { throwIfAborted } from '../base/abort.js';
import { sleep } from '../base/clock.js';
import { StunmuxError } from '../base/errors.js';
import { isPublicAddress, parseAddress } from '../net/address.js';
import { type Endpoint, type Family, familyOf, formatEndpoint } from '../net/endpoint.js';
import { Attachment, socketOf } from '../stun/attachment.js';
import type { Protocol, ServerName } from '../stun/server-name.js';
import type { Receiver } from '../transport/packet-path.js';
import { type Platform, systemPlatform } from '../transport/platform.js';
import type { Allocation } from '../turn/allocation.js';
import { formatRelayUrl } from '../turn/ice-servers.js';
import { raceRelays } from '../turn/race.js';

export interface RelayCheckOptions {
  readonly servers: readonly ServerName[];
  readonly username: string;
  readonly credential: string;
  readonly tls?: ConnectionOptions | undefined;
  readonly family?: Family | undefined;
  /** For each allocation. */
  readonly timeout: number;
  readonly signal?: AbortSignal | undefined;
}

/** What one transport to one relay did. */
export interface RelayReport {
  readonly url: string;
  readonly protocol: Protocol;
  /** Why it does not work; none if it does. */
  readonly error?: StunmuxError | undefined;
  readonly relayed?: Endpoint | undefined;
  /** Of a packet through the relay. */
  readonly rtt?: number | undefined;
  /** False if only the relay itself was seen to reach the relayed endpoint. */
  readonly isReachedFromOutside?: boolean | undefined;
}

const PROBE_INTERVAL_MS = 100;
const PROBE_TRIES = 15;

/** Proves each transport by a packet that goes through the relay. */
export async function checkRelays(
  options: RelayCheckOptions,
  platform: Platform = systemPlatform,
): Promise<RelayReport[]> {
  const checkOne = (server: ServerName): Promise<RelayReport> =>
    checkTransport(server, options, platform);
  const reports = await Promise.all(options.servers.map(checkOne));
  // Side by side they take several allocations, where a call may take only one.
  for (const [i, server] of options.servers.entries()) {
    const isOverQuota = reports[i]?.error?.code === 'LIMIT_EXCEEDED' && reports.length > 1;
    if (isOverQuota)
      reports[i] = await sleep(platform.clock, RELEASE_DELAY_MS, options.signal).then(() =>
        checkOne(server),
      );
  }
  // Where UDP reaches a relay, it is not this network that keeps us from the relayed ports.
  const overUdp = reports.filter(({ protocol }) => protocol === 'udp');
  return reports.map((report) => {
    const { relayed, isReachedFromOutside } = report;
    const hasUdp = overUdp.some((other) => other.relayed?.address === relayed?.address);
    if (!relayed || isReachedFromOutside !== false || !hasUdp) return report;
    return { ...report, error: unreachable(relayed) };
  });
}

/** coturn counts an allocation against the quota for a second after its release. */
const RELEASE_DELAY_MS = 2200;

async function checkTransport(
  server: ServerName,
  options: RelayCheckOptions,
  platform: Platform,
): Promise<RelayReport> {
  const { username, credential, tls, timeout, signal } = options;
  const { family = parseAddress(server.host) ? familyOf(server.host) : 'IPv4' } = options;
  const report = { url: formatRelayUrl(server), protocol: server.protocol };
  const iceServers = [{ urls: report.url, username, credential }];
  const opened: { close(): Promise<void> }[] = [];
  try {
    const port = await platform.network.open({ family }, (packet, from) =>
      stun.handle(packet, from),
    );
    const stun: Attachment = new Attachment({ ...port, family, release() {} }, {}, platform);
    opened.push(port);
    const race = { socket: socketOf(stun), iceServers, family, tls, timeout };
    const allocation = await raceRelays(race, signal);
    opened.unshift(allocation);
    const relayed = allocation.granted.endpoint;
    return { ...report, relayed, ...(await sendThrough(allocation, platform, signal)) };
  } catch (error) {
    throwIfAborted(signal);
    if (error instanceof StunmuxError) return { ...report, error };
    throw error;
  } finally {
    for (const one of opened) await one.close();
  }
}

/** A second socket plays the peer. Where UDP is blocked, the relay has to send to itself. */
async function sendThrough(
  allocation: Allocation,
  { clock, network }: Platform,
  signal: AbortSignal | undefined,
): Promise<Pick<RelayReport, 'error' | 'rtt' | 'isReachedFromOutside'>> {
  const { endpoint, mapped } = allocation.granted;
  if (isPublicAddress(allocation.client.target.to.address) && !isPublicAddress(endpoint.address)) {
    const message = `the relay gives out ${endpoint.address}, which no peer can reach. Tell it its public address (external-ip in coturn).`;
    return { error: new StunmuxError('NO_PUBLIC_ADDRESS', message) };
  }
  const outside = new Probe(clock);
  const inside = new Probe(clock);
  let refusal: Error | undefined;
  const onError = (error: Error): void => {
    refusal = error;
  };
  allocation.listener = {
    onPacket(packet, from) {
      if (outside.isOurs(packet)) allocation.send(packet, from, onError);
      else inside.receive(packet, from);
    },
    onLost: onError,
    onRestored() {},
  };
  const peer = await network.open({ family: endpoint.family }, outside.receive);
  try {
    if (mapped) allocation.peers.permit(mapped.address);
    for (let tries = 0; tries < PROBE_TRIES && outside.rtt === undefined; tries++) {
      peer.send(outside.next(), endpoint);
      if (inside.rtt === undefined && tries > 1) allocation.send(inside.next(), endpoint, onError);
      await sleep(clock, PROBE_INTERVAL_MS + allocation.granted.elapsed / PROBE_TRIES, signal);
    }
  } finally {
    await peer.close();
  }
  const rtt = outside.rtt ?? inside.rtt;
  if (rtt !== undefined) return { rtt, isReachedFromOutside: outside.rtt !== undefined };
  return { error: refusal instanceof StunmuxError ? refusal : unreachable(endpoint) };
}

const TOKEN_BYTES = 12;

/** Packets that only we can have made, and how long the first to come back took. */
class Probe {
  rtt: number | undefined;
  readonly #clock: Platform['clock'];
  /** Its first byte is neither STUN's nor TURN's. */
  readonly #token = randomBytes(TOKEN_BYTES).fill(0xff, 0, 1);
  readonly #sentAt: number[] = [];

  constructor(clock: Platform['clock']) {
    this.#clock = clock;
  }

  next(): Buffer {
    return Buffer.from([...this.#token, this.#sentAt.push(this.#clock.now()) - 1]);
  }

  isOurs(packet: Buffer): boolean {
    return packet.subarray(0, TOKEN_BYTES).equals(this.#token);
  }

  readonly receive: Receiver = (packet) => {
    const sentAt = this.isOurs(packet) ? this.#sentAt[packet[TOKEN_BYTES] ?? -1] : undefined;
    if (sentAt !== undefined) this.rtt ??= this.#clock.now() - sentAt;
  };
}

function unreachable(relayed: Endpoint): StunmuxError {
  return new StunmuxError(
    'TIMEOUT',
    `the relay gave out ${formatEndpoint(relayed)}, but a packet sent there did not come through. ` +
      "Open the relay's range of UDP ports in its firewall (min-port to max-port in coturn), and " +
      'check that this is its public address.',
  );
}
