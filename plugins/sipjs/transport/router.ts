import { type Clock, waitAtMost } from '../../../lib/base/clock.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import { printable } from '../../../lib/base/printable.js';
import { addressClass, isHostAddress, parseAddress } from '../../../lib/net/address.js';
import { type HostPort, tryParseHostPort } from '../../../lib/net/host-port.js';
import {
  addressIn,
  type Envelope,
  formatHostPort,
  parseUri,
  requestUriOf,
  type SipUri,
  tagOf,
} from '../../../lib/sip/fields.js';
import { header } from '../../../lib/sip/message.js';
import { isGlobal, isSipsUri, protocolOf, type SipProtocol } from '../../../lib/sip/rewrite.js';
import type { DialogFlow, DialogFlows } from './dialog-flows.js';
import { flowName, type SipFlow } from './flow.js';
import type { Hop } from './locate-sip.js';
import type { Locator, Ways } from './locator.js';
import { LOOKUP_TIMEOUT_MS } from './timers.js';

export interface RoutingAccount {
  readonly domain: HostPort;
  readonly registrar: HostPort;
  /** None leaves the choice to DNS. */
  readonly protocol: SipProtocol | undefined;
}

export interface Route extends Pick<Ways, 'flows' | 'fallbacks'> {
  readonly hop?: Hop | undefined;
  readonly dnsWarning?: string | undefined;
  /** Set for a request inside a dialog. */
  readonly dialog?: DialogFlow | undefined;
  /** The first flow may be closed by a NAT: a private address, or another port of the peer's. */
  readonly isGuess?: boolean;
}

/** An ACK that waits for DNS must still beat the peer's 32 s. */
const DIALOG_LOOKUP_TIMEOUT_MS = 4000;

/** Decides where a request goes (RFC 3261 §8.1.2 and §12.2.1.1). Its URIs stay as they are. */
export class Router {
  readonly #clock: Clock;
  readonly #account: RoutingAccount;
  readonly #locator: Locator;
  readonly #dialogs: DialogFlows;

  constructor(clock: Clock, account: RoutingAccount, locator: Locator, dialogs: DialogFlows) {
    this.#clock = clock;
    this.#account = account;
    this.#locator = locator;
    this.#dialogs = dialogs;
  }

  /** Rejects if the request has nowhere to go. */
  async route(request: Envelope): Promise<Route> {
    const address = addressIn(request, 'Route') ?? requestUriOf(request);
    const dialog = this.#dialogs.get({ callId: request.callId, localTag: tagOf(request, 'From') });
    // Some peers give a dialog no tag.
    if (dialog && (dialog.isConfirmed || tagOf(request, 'To'))) {
      return this.#routeInDialog(parseUri(address), header(request, 'Route') !== undefined, dialog);
    }
    const hop = this.#firstHop(request, address);
    const { isProven, fallbacks, ...ways } = await this.#locator.locate(hop);
    return { ...ways, hop, fallbacks: isAnsweredAtOnce(request) || !isProven ? fallbacks : [] };
  }

  noteAnswered({ hop }: Route, flow: SipFlow): void {
    if (hop) this.#locator.noteAnswered(hop, flow);
  }

  #firstHop(request: Envelope, address: string): Hop {
    const refuse = (why: string): never => {
      throw invalidArgument(`cannot send to ${printable(address)}: ${why}.`);
    };
    const uri = parseUri(address) ?? refuse('it is not a sip: or sips: URI');
    const named = protocolOf(uri);
    if (named === 'unknown') return refuse('only UDP, TCP and TLS are supported');
    const { domain, registrar, protocol: usual } = this.#account;
    // To stays as it was dialled, so no redirection can take a `sips:` call off TLS.
    const isSips = [requestUriOf(request), addressIn(request, 'To')].some(isSipsUri);
    if (usual === 'tls' && named && named !== 'tls') refuse('this phone uses only TLS');
    const protocol = isSips ? 'tls' : (named ?? usual);

    // Calls within the account's domain go to its registrar, wherever DNS would send them.
    const isOwnDomain = !header(request, 'Route') && sameHostPort(uri, domain);
    return { ...(isOwnDomain ? registrar : placeOf(uri)), protocol };
  }

  async #routeInDialog(
    uri: SipUri | undefined,
    hasRoute: boolean,
    dialog: DialogFlow,
  ): Promise<Route> {
    const { flow } = dialog;
    const onlyFlow = { flows: [flow], fallbacks: [], dialog };
    const named = uri && protocolOf(uri);
    if (!uri || named === 'unknown' || isHidden(uri.host, hasRoute, dialog)) return onlyFlow;
    // A dialog keeps its connection, unless a proxy has stepped aside for a peer that we can reach.
    const isElsewhere = isGlobalAddress(uri.host) && uri.host !== flow.remote.address;
    if (flow.reliable && (hasRoute || !isElsewhere || named !== flow.protocol)) return onlyFlow;

    const hop = { ...placeOf(uri), protocol: named ?? this.#protocolBeside(flow) };
    const found = await this.#locateSoon(hop);
    const flows = found.some((each) => flowName(each) === flowName(flow))
      ? found
      : [...found, flow];
    const { address, port } = (found[0] ?? flow).remote;
    const isGuess =
      address === flow.remote.address ? port !== flow.remote.port : !isGlobal(address);
    return { flows, fallbacks: [], hop, dialog, isGuess };
  }

  /** Leaves DNS the choice that it had when the dialog began. */
  #protocolBeside(flow: SipFlow): SipProtocol | undefined {
    return this.#account.protocol && flow.protocol;
  }

  /** None if DNS fails. A name without a dot, often a container's, is not worth a long wait. */
  async #locateSoon(hop: Hop): Promise<SipFlow[]> {
    let flows: SipFlow[] = [];
    const lookUp = this.#locator.locate(hop).then((ways) => {
      flows = ways.flows;
    });
    const timeout = hop.host.includes('.') ? DIALOG_LOOKUP_TIMEOUT_MS : LOOKUP_TIMEOUT_MS;
    await waitAtMost(this.#clock, timeout, lookUp);
    return flows;
  }
}

/** A proxy is rightly silent while it passes any other request on. */
export function isAnsweredAtOnce({ method }: Envelope): boolean {
  return method === 'INVITE' || method === 'REGISTER';
}

/** Whether a dialog's next hop is the far end of its flow, under a name that does not lead there. */
function isHidden(host: string, hasRoute: boolean, { flow, alias, isDirect }: DialogFlow): boolean {
  const source = flow.remote.address;
  if (!parseAddress(host))
    return host.endsWith('.invalid') || (host === alias && !host.includes('.'));
  if (host === source) return false;
  if (host === alias || !isHostAddress(host)) return true;
  if (addressClass(host) === 'loopback' && addressClass(source) !== 'loopback') return true;
  // Past a proxy that stepped aside, a private Contact may be right: a phone on our own LAN.
  if (isGlobal(source)) return !isGlobal(host) && (hasRoute || isDirect);
  // A PBX on our LAN that gives its public address. A proxy there may pass on a true one.
  return isGlobal(host) && isDirect && !hasRoute && alias !== undefined;
}

function placeOf({ host, port, parameters }: SipUri): HostPort {
  return { host: tryParseHostPort(parameters.get('maddr') ?? '')?.host ?? host, port };
}

function isGlobalAddress(host: string): boolean {
  return parseAddress(host) !== undefined && isGlobal(host);
}

function sameHostPort(a: HostPort, b: HostPort): boolean {
  return formatHostPort(a) === formatHostPort(b);
}
