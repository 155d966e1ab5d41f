import { badResponse, urlOnGateway } from './http.js';
import { readXml, textOf } from './xml.js';

/** The services that map ports, best first. */
const SERVICE_TYPES = ['WANIPConnection:2', 'WANIPConnection:1', 'WANPPPConnection:1'].map(
  (name) => `urn:schemas-upnp-org:service:${name}`,
);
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

  const listed = elements.filter(({ name }) => name === 'service').map(({ children }) => children);
  const services = SERVICE_TYPES.flatMap((type) =>
    listed
      .filter((fields) => textOf(fields, 'serviceType') === type)
      .flatMap((fields) => textOf(fields, 'controlURL') || [])
      .map((reference) => ({ type, reference })),
  );
  if (services.length === 0)
    throw badResponse(gateway, 'describes no UPnP service that maps ports');
  // Cut first: each URL is a copy of the base, which may be long.
  return services
    .slice(0, MAX_SERVICES)
    .map(({ type, reference }) => ({ type, controlUrl: urlOnGateway(gateway, reference, base) }));
}
