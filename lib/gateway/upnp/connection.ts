import { throwIfAborted } from '../../base/abort.js';
import { isHostAddress, isPublicAddress, parseAddress } from '../../net/address.js';
import type { HttpRequest } from '../../transport/http.js';
import { addressFacing, type GatewayLink } from '../driver.js';
import { readDescription, type Service } from './description.js';
import { badResponse, fetchFromGateway, urlOnGateway } from './http.js';
import { searchGateway } from './ssdp.js';
import { readXml, textOf } from './xml.js';

/** Arguments are numbers, addresses and fixed words, so none needs escaping. Their order matters. */
export interface Action {
  readonly name: string;
  readonly args?: Record<string, string | number>;
  /** The address of this host that asks. The one that faces the gateway by default. */
  readonly from?: string | undefined;
}

export interface Reply {
  /** The UPnP error code, if the action failed. */
  readonly fault: number | undefined;
  field(name: string): string | undefined;
}

export const GET_EXTERNAL_ADDRESS: Action = { name: 'GetExternalIPAddress' };
const GET_STATUS: Action = { name: 'GetStatusInfo' };

const RANKS = { noAddress: 0, disconnected: 1, private: 2, public: 3 } as const;

function soapRequest(
  type: string,
  { name, args = {} }: Action,
): Pick<HttpRequest, 'headers' | 'body'> {
  const fields = Object.entries(args).map(([key, value]) => `<${key}>${value}</${key}>`);
  return {
    headers: { 'Content-Type': 'text/xml; charset="utf-8"', SOAPAction: `"${type}#${name}"` },
    body:
      '<?xml version="1.0"?>\r\n' +
      '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" ' +
      's:encodingStyle="http://schemas.xmlsoap.org/soap/encoding/"><s:Body>' +
      `<u:${name} xmlns:u="${type}">${fields.join('')}</u:${name}>` +
      '</s:Body></s:Envelope>\r\n',
  };
}

/** The gateway's WAN connection service, wherever it currently listens. */
export class WanConnection {
  /** The kind of lease to ask for first, once a mapping has shown which works. */
  leases: 'timed' | 'permanent' | undefined;
  readonly #link: GatewayLink;
  #service: Service | undefined;

  constructor(link: GatewayLink) {
    this.#link = link;
  }

  async call(action: Action, signal: AbortSignal): Promise<Reply> {
    if (this.#service) {
      try {
        return await this.#post(this.#service, action, signal);
      } catch {
        // After a restart, many routers serve UPnP on another port.
        this.#service = undefined;
        throwIfAborted(signal);
      }
    }
    return this.#post(await this.locate(signal), action, signal);
  }

  async locate(signal: AbortSignal): Promise<Service> {
    const { address } = this.#link;
    const url = urlOnGateway(address, await searchGateway(this.#link, signal));
    const localAddress = await addressFacing(this.#link);
    const response = await fetchFromGateway(this.#link, { url, localAddress }, signal);
    if (response.status !== 200) {
      throw badResponse(address, `answers HTTP ${response.status} for its UPnP description`);
    }
    this.#service = await this.#choose(await readDescription(response.body, response.url), signal);
    return this.#service;
  }

  /** Makes the next call choose among the services anew. */
  forget(): void {
    this.#service = undefined;
  }

  /** Routers list connections that are down, and private ones for the provider's TV or phone. */
  async #choose(services: Service[], signal: AbortSignal): Promise<Service> {
    let best: { service: Service; rank: number } | undefined;
    let failure: unknown;
    for (const service of services) {
      try {
        const rank = await this.#rank(service, services.length > 1, signal);
        if (rank === RANKS.public) return service;
        if (!best || rank > best.rank) best = { service, rank };
      } catch (error) {
        throwIfAborted(signal);
        failure ??= error;
      }
    }
    if (best) return best.service;
    throw failure;
  }

  async #rank(service: Service, isOneOfSeveral: boolean, signal: AbortSignal): Promise<number> {
    const reply = await this.#post(service, GET_EXTERNAL_ADDRESS, signal);
    const address = parseAddress(reply.field('NewExternalIPAddress') ?? '');
    if (!address || !isHostAddress(address)) return RANKS.noAddress;
    // A connection that went down may go on reporting its last address.
    if (isOneOfSeveral && (await this.#isDown(service, signal))) return RANKS.disconnected;
    return isPublicAddress(address) ? RANKS.public : RANKS.private;
  }

  async #isDown(service: Service, signal: AbortSignal): Promise<boolean> {
    const reply = await this.#post(service, GET_STATUS, signal).catch(() => throwIfAborted(signal));
    const status = reply?.field('NewConnectionStatus');
    return !!status && !/^(connected|up)$/i.test(status);
  }

  async #post({ type, controlUrl }: Service, action: Action, signal: AbortSignal): Promise<Reply> {
    const { address } = this.#link;
    const localAddress = action.from ?? (await addressFacing(this.#link));
    const request = { url: controlUrl, localAddress, ...soapRequest(type, action) };
    const { status, body } = await fetchFromGateway(this.#link, request, signal);
    const elements = await readXml(body);
    const field = (name: string): string | undefined => textOf(elements, name);
    const fault = Number(field('errorCode')) || undefined;
    if (fault || (status === 200 && field('Envelope') !== undefined)) return { fault, field };
    throw badResponse(address, `answers ${action.name} with HTTP ${status} and no SOAP reply`);
  }
}
