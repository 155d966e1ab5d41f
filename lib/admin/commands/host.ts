import { type HostPort, parseHostPort } from '../../net/host-port.js';
import type { Attachment } from '../../stun/attachment.js';
import type { KeepAlive } from '../../stun/client/keep-alive.js';
import { formatServer, SERVICES, type StunServer } from '../../stun/server-name.js';
import type { ServerStatus } from '../../tracker/types.js';
import type { AdminOptions } from '../types.js';

// What the host has at this moment, read alike from its tracker and its attachments.

export function attachmentsOf({ attachments = [] }: AdminOptions): Attachment[] {
  return [...new Set(typeof attachments === 'function' ? attachments() : attachments)];
}

export function polledServers(host: AdminOptions): ServerStatus[] {
  const keptAlive = attachmentsOf(host).flatMap((attachment) =>
    attachment.keepAlives.map((keepAlive) => statusOf(keepAlive, attachment)),
  );
  return [...(host.tracker?.servers ?? []), ...keptAlive];
}

/** Those to run the NAT check against. */
export function serversOf(host: AdminOptions): readonly StunServer[] {
  if (host.servers) return host.servers;
  const keepAlives = attachmentsOf(host).flatMap((attachment) => attachment.keepAlives);
  const tracked = host.tracker?.servers.map(formatServer) ?? [];
  return [...new Set([...tracked, ...keepAlives.flatMap(({ servers }) => servers)])];
}

function statusOf(keepAlive: KeepAlive, { local }: Attachment): ServerStatus {
  const { host, port = keepAlive.server?.port ?? SERVICES.udp.defaultPort } = serverOf(keepAlive);
  const { interval, retries, status, mapped } = keepAlive;
  const family = local?.family ?? 'IPv4';
  return { host, port, family, interval, retries, status, mapped, error: undefined };
}

/** Of several servers, a keep-alive stays with the one that answered, and knows it by address. */
function serverOf({ servers, server }: KeepAlive): HostPort {
  if (server && servers.length > 1) return { host: server.address, port: server.port };
  return parseHostPort(servers[0] ?? '');
}
