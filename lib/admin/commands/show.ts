import { printable } from '../../base/printable.js';
import { addressClass } from '../../net/address.js';
import { ANY_ADDRESS } from '../../net/endpoint.js';
import { formatServer } from '../../stun/server-name.js';
import type { TrackedAddress } from '../../tracker/types.js';
import type { AdminOptions } from '../types.js';
import { attachmentsOf, polledServers } from './host.js';
import { formatTable } from './table.js';

// The headings and widths are Asterisk's, so that a script which cuts its table cuts ours.
const STATUS_HEADINGS = 'Hostname Port Period Retries Status ExternAddr ExternPort'.split(' ');
const STATUS_WIDTHS = [25, 5, 7, 8, 7, 16];

export function showStatus(host: AdminOptions): string {
  const rows = polledServers(host).map((server) => [
    server.host,
    server.port,
    Math.ceil(server.interval / 1000),
    server.retries,
    server.status,
    server.mapped?.address ?? ANY_ADDRESS[server.family],
    server.mapped?.port ?? 0,
  ]);
  return formatTable([STATUS_HEADINGS, ...rows], STATUS_WIDTHS);
}

export function showAddresses(host: AdminOptions): string {
  const mapped = attachmentsOf(host)
    .flatMap(({ keepAlives }) => keepAlives)
    .flatMap(({ mapped, status }) => (mapped && status === 'OK' ? mapped : []))
    .map((endpoint) => ({ ...endpoint, class: addressClass(endpoint.address), source: 'stun' }));
  const rows = [...(host.tracker?.addresses ?? []), ...mapped].map(addressRow);
  if (rows.length === 0) return 'No address is known.';
  const distinct = new Map(rows.map((row) => [row.join(), row]));
  return formatTable([['Address', 'Class', 'Source'], ...distinct.values()]);
}

function addressRow(known: Omit<TrackedAddress, 'identifying'>): string[] {
  const { address, port, source } = known;
  return [formatServer({ host: address, port }), known.class, printable(source)];
}

export async function showStats(host: AdminOptions): Promise<string> {
  const own = await host.stats?.();
  const attachments = attachmentsOf(host);
  const sockets = host.attachments ? { attachedSockets: attachments.length } : {};
  const sources = [sockets, ...attachments.map(({ stats }) => stats), host.tracker?.stats, own];
  const totals = new Map<string, number>();
  for (const counters of sources) {
    for (const [name, count] of countersIn(counters ?? {})) {
      totals.set(name, (totals.get(name) ?? 0) + count);
    }
  }
  if (totals.size === 0) return 'This process keeps no counters.';
  return formatTable([...totals].map(([name, count]) => [labelOf(name), count]));
}

/** The numbers in an object, and in the objects within it. */
function countersIn(counters: object, prefix = ''): [string, number][] {
  return Object.entries(counters).flatMap(([name, value]): [string, number][] => {
    if (typeof value === 'number') return [[prefix + name, value]];
    return !prefix && value && typeof value === 'object' ? countersIn(value, `${name} `) : [];
  });
}

/** `requestsSent` becomes `Requests sent`. */
function labelOf(name: string): string {
  const words = name.replace(/(?<=[a-z])[A-Z](?=[a-z])/g, (first) => ` ${first.toLowerCase()}`);
  return printable(words.charAt(0).toUpperCase() + words.slice(1));
}
