import { type Endpoint, endpointOf, formatEndpoint } from '../../net/endpoint.js';
import { addressFacing, type GatewayLink } from '../driver.js';
import { exchange, INITIAL_RTO_MS } from '../exchange.js';

export const SSDP_GROUP = endpointOf({ address: '239.255.255.250', port: 1900 });

/** Version 2 devices should answer a search for version 1, but not all do. */
const DEVICE_TYPES = [2, 1].map((n) => `urn:schemas-upnp-org:device:InternetGatewayDevice:${n}`);
const MAX_ANSWER_BYTES = 4096;

function searches(to: Endpoint): { packet: Buffer; to: Endpoint }[] {
  return DEVICE_TYPES.map((type) => {
    // Written as a multicast search even when sent directly: UPnP 1.0 knows no other kind.
    const lines = [
      'M-SEARCH * HTTP/1.1',
      `HOST: ${formatEndpoint(SSDP_GROUP)}`,
      'MAN: "ssdp:discover"',
      'MX: 1',
      `ST: ${type}`,
    ];
    return { packet: Buffer.from(`${lines.join('\r\n')}\r\n\r\n`), to };
  });
}

/** The description's URL, unchecked, if `packet` is a gateway's answer to a search. */
export function readSearchAnswer(packet: Buffer): string | undefined {
  if (packet.length > MAX_ANSWER_BYTES) return undefined;
  const [status = '', ...lines] = packet.toString('latin1').split('\n');
  const header = (name: string): string | undefined =>
    lines
      .find((line) => line.toLowerCase().startsWith(name))
      ?.slice(name.length)
      .trim();
  // The same box may also answer as a media server or an access point.
  const isGateway = /InternetGatewayDevice|:WAN/i.test(header('st:') ?? '');
  return /^HTTP\/1\.[01] 200/i.test(status) && isGateway ? header('location:') : undefined;
}

/** Asks the gateway where its description is. */
export async function searchGateway(link: GatewayLink, signal: AbortSignal): Promise<string> {
  const direct = searches(
    endpointOf({ address: link.address, port: link.port ?? SSDP_GROUP.port }),
  );
  const packets = (attempt: number): typeof direct =>
    attempt > 0 && link.mayMulticast ? [...direct, ...searches(SSDP_GROUP)] : direct;
  const from = await addressFacing(link);
  return exchange(
    link,
    { from, initialRto: INITIAL_RTO_MS, packets, read: readSearchAnswer },
    signal,
  );
}
