import { codeOf, invalidArgument } from '../base/errors.js';
import { type Endpoint, FAMILIES, type Family } from '../net/endpoint.js';
import type { Attachment } from '../stun/attachment.js';
import { isNoWayThere } from '../stun/client/request.js';
import { parseServers, parseUdpServers, type ServerName } from '../stun/server-name.js';
import { emptyStats, type StunStats } from '../stun/stats.js';
import { parseUrl } from './http.js';
import { OwnSocket } from './own-socket.js';
import { Panel } from './panel.js';
import { Poll } from './poll.js';
import type { Settings } from './settings.js';
import type { AddressSink, AddressSource, ServerStatus } from './types.js';
import { HttpWitness, literalFamily, StunWitness, statusOf } from './witness.js';

const MOST_URLS = 8;

/** How this host looks from outside, by one vote among the STUN servers and the URLs. */
export class OutsideSource implements AddressSource {
  readonly name: string;
  readonly #settings: Settings;
  readonly #panels: Panel[];
  readonly #sockets = new Map<Family, OwnSocket>();
  /** The host's socket, if the servers are asked on that. */
  readonly #local: Endpoint | undefined;
  readonly #poll: Poll;
  #sink: AddressSink | undefined;
  #onVerdict = (): void => {};

  constructor(settings: Settings) {
    const { servers, http, attachment, family, platform, interval } = settings;
    this.#settings = settings;
    this.#local = attachment?.local;
    // Sending would bind it to a port of the kernel's choice, and the host's own bind would fail.
    if (attachment && !this.#local) throw invalidArgument('bind the socket before tracking it.');
    if (http.length > MOST_URLS) throw invalidArgument(`name at most ${MOST_URLS} URLs.`);
    const parse = attachment ? parseUdpServers : parseServers;
    const names = servers.length > 0 || attachment ? parse(servers) : [];
    const urls = [...new Set(http)].map(parseUrl);
    this.name = names.length > 0 ? 'stun' : 'http';

    this.#panels = (family ? [family] : FAMILIES).flatMap((each) => {
      const suits = (host: string): boolean => (literalFamily(host) ?? each) === each;
      const witnesses = [
        ...names
          .filter(({ host }) => suits(host) && canSend(this.#local, each))
          .map((name) => new StunWitness(name, platform, () => this.#attachment(each))),
        // A cloud's metadata service tells an IPv6 address over IPv4.
        ...urls
          .filter(({ hostname }) => family || suits(hostname))
          .map((url) => new HttpWitness(url, platform)),
      ];
      return witnesses.length > 0 ? new Panel(each, witnesses, settings, () => this.#report()) : [];
    });
    this.#requireReachable(names);
    this.#poll = new Poll(platform.clock, { interval }, (signal) => this.#look(signal));
  }

  /** A row for each server, and a second where it has answered in both families. */
  get servers(): ServerStatus[] {
    const rows = this.#panels.flatMap((panel) =>
      panel.witnesses
        .filter((witness) => witness instanceof StunWitness)
        .map((witness) => ({ witness, panel })),
    );
    return [...new Set(rows.map(({ witness }) => witness.server))].flatMap((server) => {
      const own = rows.filter(({ witness }) => witness.server === server);
      const heard = own.filter(({ witness }) => witness.last);
      return (heard.length > 0 ? heard : own.slice(0, 1)).map(({ witness, panel }) => ({
        ...statusOf(witness, panel.timeout),
        family: panel.family,
        interval: this.#settings.interval,
        mapped: panel.answers.of(witness)?.mapped,
      }));
    });
  }

  get stats(): StunStats {
    const sum = emptyStats();
    for (const { attachment } of this.#sockets.values()) {
      for (const name of Object.keys(sum) as (keyof StunStats)[])
        sum[name] += attachment.stats[name];
    }
    return sum;
  }

  start(sink: AddressSink): Promise<void> {
    this.#sink = sink;
    return new Promise((resolve) => {
      this.#onVerdict = resolve;
      void this.#poll.now();
    });
  }

  /** The network has changed: asks now, and takes silence to confirm that `gone` are gone. */
  doubt(gone: readonly string[]): void {
    for (const { answers } of this.#panels) for (const address of gone) answers.doubt(address);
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
    throw invalidArgument(`${first.host} cannot be reached over ${family}. Use another server.`);
  }

  async #attachment(family: Family): Promise<Attachment> {
    const { attachment, platform } = this.#settings;
    if (attachment) return attachment;
    const socket = this.#sockets.get(family) ?? new OwnSocket(platform, family);
    this.#sockets.set(family, socket);
    await socket.open();
    return socket.attachment;
  }

  async #look(signal: AbortSignal): Promise<boolean> {
    const rounds = this.#panels.map((panel) => panel.ask(signal));
    const failures = await Promise.all(rounds.map(({ verdict }) => verdict));
    const outage = failures.find((failure, i) => failure && isOutage(this.#panels[i], failure));
    const tie = failures.find((failure) => codeOf(failure) === 'SERVERS_DISAGREE');
    this.#sink?.setFailure(tie ?? outage ?? (failures.every(Boolean) ? failures[0] : undefined));
    this.#onVerdict();

    const newSilences = await Promise.all(rounds.map(({ end }) => end));
    const unheard = this.#panels.filter((panel) =>
      panel.witnesses.every(({ misses }) => misses > 0),
    );
    // Some routers keep a busy flow on their old address for ever. A new port gets a new flow.
    await Promise.all(unheard.map(({ family }) => this.#sockets.get(family)?.close()));
    const isDown = unheard.length === this.#panels.length || (outage && outage !== tie);
    return !isDown && !newSilences.includes(true);
  }

  #report(): void {
    const local = this.#local && { ...this.#local, protocol: 'udp' as const };
    const findings = this.#panels.flatMap(({ answers }) => answers.findings);
    // The port of a socket of our own is of no use to anyone.
    this.#sink?.report(
      findings.map((one) => (local ? { ...one, local } : { ...one, port: undefined })),
    );
  }
}

/** A host that lacks a family is not in trouble, nor one whose IPv6 has never worked. */
function isOutage(panel: Panel | undefined, failure: unknown): boolean {
  if (!panel || isNoWayThere(failure)) return false;
  return panel.family === 'IPv4' || panel.witnesses.some(({ last }) => last);
}

/** A socket bound to `::` may be dual-stack. */
function canSend(local: Endpoint | undefined, family: Family): boolean {
  return !local || local.family === family || local.address === '::';
}
