import { StunmuxError } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { readUrl } from '../../net/url.js';
import { fetchFollowing, type HttpRequest, type HttpResponse } from '../../transport/http.js';
import type { GatewayLink } from '../driver.js';

/** Real descriptions take 2 to 20 KiB. */
const MAX_BODY_BYTES = 256 * 1024;

export function badResponse(gateway: string, what: string): StunmuxError {
  return new StunmuxError('BAD_RESPONSE', `the gateway ${gateway} ${what}.`);
}

/** Resolves a URL that the network gave us, and refuses it unless it leads to the gateway. */
export function urlOnGateway(gateway: string, reference: string, base?: URL): URL {
  const url = readUrl(reference, base);
  if (url?.protocol === 'http:' && url.hostname === gateway && !url.username && !url.password) {
    return url;
  }
  throw badResponse(
    gateway,
    `points to "${printable(reference)}", which is not a plain HTTP URL on the gateway itself`,
  );
}

/** Follows redirects for as long as they stay on the gateway. */
export async function fetchFromGateway(
  { address, platform }: GatewayLink,
  request: Omit<HttpRequest, 'maxBytes'>,
  signal: AbortSignal,
): Promise<HttpResponse & { url: URL }> {
  const response = await fetchFollowing(
    platform.http,
    { ...request, lenient: true, maxBytes: MAX_BODY_BYTES },
    (location, from) => urlOnGateway(address, location, from),
    signal,
  );
  if (!response.isTooLong) return response;
  throw badResponse(address, `sends a document of over ${MAX_BODY_BYTES / 1024} KiB`);
}
