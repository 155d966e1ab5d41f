import type { Endpoint } from '../../../lib/net/endpoint.js';
import { ANY_ADDRESS } from '../../../lib/net/endpoint.js';
import { DialogFlows } from '../transport/dialog-flows.js';
import type { SipFlow } from '../transport/flow.js';
import { Locator } from '../transport/locator.js';
import { Provider } from '../transport/provider.js';
import { Router } from '../transport/router.js';
import { StrangerFilter } from '../transport/stranger-filter.js';
import type { StreamFlowOwner } from '../transport/stream-flow.js';
import { StreamTransport } from '../transport/stream-transport.js';
import type { UdpTransport } from '../transport/udp-transport.js';
import type { Settings } from './options.js';

/** All that decides which way a message goes, and whose messages come in. */
export interface Routing {
  readonly locator: Locator;
  readonly provider: Provider;
  readonly dialogs: DialogFlows;
  readonly router: Router;
  readonly strangers: StrangerFilter;
  tcpTo(remote: Endpoint): SipFlow;
}

export function createRouting(
  udp: UdpTransport,
  settings: Settings,
  owner: StreamFlowOwner,
): Routing {
  const { account, binding, tls, logger, keepAliveInterval, acceptCallsFrom } = settings;
  const { platform, closed: signal } = owner;
  const { clock } = platform;
  const streams = new StreamTransport({
    ...owner,
    localAddress: binding.address === ANY_ADDRESS[binding.family] ? undefined : binding.address,
    // The name in the provider's certificate says nothing of any other server's.
    tlsFor: (host) =>
      host === account.firstHop.host ? { ...tls } : { ...tls, servername: undefined },
  });
  const locator = new Locator({
    platform,
    family: binding.family,
    signal,
    logger,
    flowTo: ({ protocol, remote }, host) =>
      protocol === 'udp' ? udp.flowTo(remote) : streams.flowTo(protocol, remote, host),
  });
  const { firstHop, registrar, domain, protocol } = account;
  const hops = [firstHop, registrar, domain].map((place) => ({ ...place, protocol }));
  const provider = new Provider(clock, locator, hops);
  const dialogs = new DialogFlows(clock, keepAliveInterval);
  const strangers = new StrangerFilter({
    clock,
    provider,
    user: account.uri.user ?? '',
    acceptsStrangers: acceptCallsFrom === 'anyone',
    keepAliveInterval,
    logger,
  });
  return {
    locator,
    provider,
    dialogs,
    strangers,
    router: new Router(clock, account, locator, dialogs),
    tcpTo: (remote) => streams.flowTo('tcp', remote, remote.address),
  };
}
