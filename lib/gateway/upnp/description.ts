import { badResponse, urlOnGateway } from './http.js';
import { readXml, textOf } from './xml.js';

/** The services that map ports. Strict, since the type goes back out in a header and in XML. */
const SERVICE_TYPE = /^urn:schemas-upnp-org:service:WAN(IP|PPP)Connection:(\d{1,3})$/i;
const MAX_SERVICES = 8;

export interface Service {
  readonly type: string;
  readonly controlUrl: URL;
}

/** The port mapping services in the description that came from `location`, best first. */
export async function readDescription(xml: string, location: URL): Promise<Service[]> {
  const gateway = location.hostname;
  const elements = await readXml(xml);
  const declaredBase = textOf(elements, 'URLBase');
  const base = declaredBase ? urlOnGateway(gateway, declaredBase, location) : location;

  const services = elements
    .filter(({ name }) => name === 'service')
    .flatMap(({ children }) => {
      const [type, kind = '', version] =
        SERVICE_TYPE.exec(textOf(children, 'serviceType') ?? '') ?? [];
      const reference = textOf(children, 'controlURL');
      return type && reference ? { type, reference, kind, version: Number(version) } : [];
    })
    // IP before PPP, and the newest first.
    .sort((a, b) => a.kind.length - b.kind.length || b.version - a.version);
  if (services.length === 0)
    throw badResponse(gateway, 'describes no UPnP service that maps ports');
  // Cut first: each URL is a copy of the base, which may be long.
  return services
    .slice(0, MAX_SERVICES)
    .map(({ type, reference }) => ({ type, controlUrl: urlOnGateway(gateway, reference, base) }));
}
