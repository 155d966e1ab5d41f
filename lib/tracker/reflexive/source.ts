import { codeOf, invalidArgument } from '../../base/errors.js';
import { serverError } from '../../base/option-error.js';
import { parseAddress } from '../../net/address.js';
import { type Endpoint, FAMILIES, type Family, familyOf } from '../../net/endpoint.js';
import type { Attachment } from '../../stun/attachment.js';
import { isNoWayThere } from '../../stun/client/request.js';
import { parseServers, parseUdpServers, type ServerName } from '../../stun/server-name.js';
import { emptyStats, type StunStats, sumStats } from '../../stun/stats.js';
import type { Settings } from '../settings.js';
import { Poll } from '../sources/poll.js';
import type { AddressSink, AddressSource, ServerStatus } from '../types.js';
import { httpVoter, parseUrls } from './http.js';
import { OwnSocket } from './own-socket.js';
import { polledServer, polledStunServer, statusOf } from './polled-server.js';
import { ServerGroup } from './server-group.js';

/** This host's server-reflexive address, by one election among the STUN servers and the URLs. */
export class ReflexiveSource implements AddressSource {
  readonly name: string;
  readonly #settings: Settings;
  readonly #groups: ServerGroup[];
  readonly #sockets = new Map<Family, OwnSocket>();
  /** The host's socket, if the servers are asked on that. */
  readonly #local: Endpoint | undefined;
  readonly #poll: Poll;
  #sink: AddressSink | undefined;
  #onFirstResult = (): void => {};

  constructor(settings: Settings) {
    const { servers, http, attachment, family, platform, interval } = settings;
    this.#settings = settings;
    this.#local = attachment?.local;
    // Sending would bind it to a port of the kernel's choice, and the host's own bind would fail.
    if (attachment && !this.#local) throw invalidArgument('bind the socket before tracking it.');
    const parse = attachment ? parseUdpServers : parseServers;
    const names = servers.length > 0 || attachment ? parse(servers) : [];
    const urls = parseUrls(http);
    this.name = names.length > 0 ? 'stun' : 'http';

    this.#groups = (family ? [family] : FAMILIES).flatMap((each) => {
      const servers = [
        ...names
          .filter(({ host }) => suits(host, each) && canSend(this.#local, each))
          .map((name) => polledStunServer(platform, name, () => this.#attachment(each))),
        // A cloud's metadata service reports an IPv6 address over IPv4.
        ...urls
          .filter(({ hostname }) => family || suits(hostname, each))
          .map((url) => polledServer(platform, httpVoter(platform, url))),
      ];
      return servers.length > 0
        ? new ServerGroup(each, servers, settings, () => this.#report())
        : [];
    });
    this.#requireReachable(names);
    this.#poll = new Poll(platform.clock, { interval }, (signal) => this.#pollGroups(signal));
  }

  /** A row for each server, and a second where it has answered in both families. */
  get servers(): ServerStatus[] {
    const rows = this.#groups.flatMap((group) =>
      group.servers.map((server) => ({ server, group })),
    );
    return [...new Set(rows.flatMap(({ server }) => server.name ?? []))].flatMap((name) => {
      const own = rows.filter(({ server }) => server.name === name);
      const answered = own.filter(({ server }) => server.last);
      return (answered.length > 0 ? answered : own.slice(0, 1)).map(({ server, group }) => ({
        ...statusOf(name, server, group.timeout),
        family: group.family,
        interval: this.#settings.interval,
        mapped: group.answers.of(server)?.mapped,
      }));
    });
  }

  get stats(): StunStats {
    const own = [...this.#sockets.values()].map(({ attachment }) => attachment.stats);
    return sumStats([emptyStats(), ...own]);
  }

  start(sink: AddressSink): Promise<void> {
    this.#sink = sink;
    return new Promise((resolve) => {
      this.#onFirstResult = resolve;
      void this.#poll.now();
    });
  }

  /** The network has changed: asks now, and drops `gone` unless a server confirms them. */
  recheck(gone: readonly string[]): void {
    for (const { answers } of this.#groups) for (const address of gone) answers.suspect(address);
    void this.#poll.now();
  }

  async stop(): Promise<void> {
    await this.#poll.stop();
    await Promise.all([...this.#sockets.values()].map((socket) => socket.close()));
  }

  #requireReachable(names: readonly ServerName[]): void {
    const [first] = names;
    if (!first || this.servers.length > 0) return;
    const family = this.#settings.family ?? this.#local?.family;
    const problem = `${first.host} cannot be reached over ${family}.`;
    throw serverError('INVALID_ARGUMENT', problem, ({ server }) => ` Use another ${server}.`);
  }

  async #attachment(family: Family): Promise<Attachment> {
    const { attachment, platform } = this.#settings;
    if (attachment) return attachment;
    const socket = this.#sockets.get(family) ?? new OwnSocket(platform, family);
    this.#sockets.set(family, socket);
    await socket.open();
    return socket.attachment;
  }

  async #pollGroups(signal: AbortSignal): Promise<boolean> {
    const rounds = this.#groups.map((group) => group.poll(signal));
    const failures = await Promise.all(rounds.map(({ failure }) => failure));
    const outage = failures.find((failure, i) => failure && isOutage(this.#groups[i], failure));
    const tie = failures.find((failure) => codeOf(failure) === 'SERVERS_DISAGREE');
    this.#sink?.setFailure(tie ?? outage ?? (failures.every(Boolean) ? failures[0] : undefined));
    this.#onFirstResult();

    const goneSilent = await Promise.all(rounds.map(({ end }) => end));
    const silent = this.#groups.filter((group) => group.servers.every(({ misses }) => misses > 0));
    // Some routers keep a busy flow on their old address for ever. A new port gets a new flow.
    await Promise.all(silent.map(({ family }) => this.#sockets.get(family)?.close()));
    const isDown = silent.length === this.#groups.length || (outage && outage !== tie);
    return !isDown && !goneSilent.includes(true);
  }

  #report(): void {
    const local = this.#local && { ...this.#local, protocol: 'udp' as const };
    const findings = this.#groups.flatMap(({ answers }) => answers.findings);
    // The port of a socket of our own is of no use to anyone.
    this.#sink?.report(
      findings.map((one) => (local ? { ...one, local } : { ...one, port: undefined })),
    );
  }
}

/** A host that lacks a family is not in trouble, nor one whose IPv6 has never worked. */
function isOutage(group: ServerGroup | undefined, failure: unknown): boolean {
  if (!group || isNoWayThere(failure)) return false;
  return group.family === 'IPv4' || group.servers.some(({ last }) => last);
}

/** A name may be of either family, and an IP address is of one. */
function suits(host: string, family: Family): boolean {
  const address = parseAddress(host.replace(/^\[|\]$/g, ''));
  return !address || familyOf(address) === family;
}

/** A socket bound to `::` may be dual-stack. */
function canSend(local: Endpoint | undefined, family: Family): boolean {
  return !local || local.family === family || local.address === '::';
}
