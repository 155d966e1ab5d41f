import { withDeadline } from '../../base/clock.js';
import { formatDuration } from '../../base/duration.js';
import { invalidArgument, StunmuxError } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { isHostAddress, parseAddress } from '../../net/address.js';
import { DnsSearch } from '../../net/dns-search.js';
import { type Endpoint, endpointOf, type Family } from '../../net/endpoint.js';
import { readUrl } from '../../net/url.js';
import type { Voter } from '../../stun/election.js';
import { fetchFollowing, formatUrl, type HttpResponse, systemHttp } from '../../transport/http.js';
import type { Platform } from '../../transport/platform.js';

const MAX_URLS = 8;
/** An address takes 45 bytes at most. */
const MAX_BODY_BYTES = 1024;
const HEADERS = { Accept: 'text/plain', 'User-Agent': 'stunmux' };
const PORTAL =
  'A captive portal may be in the way; if not, name a URL that returns only the address.';

export interface HttpQuery {
  readonly platform: Pick<Platform, 'clock' | 'resolver'>;
  /** The family to connect over, since a service reports the address that it sees. */
  readonly family: Family;
  readonly timeout: number;
  readonly signal?: AbortSignal | undefined;
}

export function parseUrl(text: string): URL {
  const url = readUrl(text);
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  throw invalidArgument(`"${printable(String(text))}" is not an http:// or https:// URL.`);
}

export function parseUrls(texts: readonly string[]): URL[] {
  if (texts.length > MAX_URLS) throw invalidArgument(`name at most ${MAX_URLS} URLs.`);
  return [...new Set(texts)].map(parseUrl);
}

export function httpVoter(platform: Platform, url: URL): Voter {
  return {
    name: formatUrl(url),
    source: 'http',
    async ask(query) {
      const started = platform.clock.now();
      const { address, server } = await fetchAddress(url, { ...query, platform });
      return {
        mapped: endpointOf({ address, port: 0 }),
        server,
        rtt: platform.clock.now() - started,
      };
    },
  };
}

/** The address that a URL returns, and the endpoint that returned it. */
function fetchAddress(
  url: URL,
  { platform, family, timeout, signal }: HttpQuery,
): Promise<{ address: string; server: Endpoint }> {
  const onTimeout = (): StunmuxError =>
    new StunmuxError('TIMEOUT', `no answer from ${formatUrl(url)} in ${formatDuration(timeout)}.`);
  return withDeadline(platform.clock, { timeout, signal, onTimeout }, async (deadline) => {
    const dns = new DnsSearch({ ...platform, signal: deadline });
    const resolve = (name: string): Promise<string[]> => dns.addresses(name, family);
    const request = { url, headers: HEADERS, resolve, maxBytes: MAX_BODY_BYTES };
    const response = await fetchFollowing(systemHttp, request, checkRedirect, deadline);
    return { address: addressIn(response), server: response.server };
  });
}

function badAnswer(url: URL, what: string): StunmuxError {
  return new StunmuxError('BAD_RESPONSE', `${formatUrl(url)} ${what}`);
}

/** The user trusts one host. It may not send us to another, nor from HTTPS to plain HTTP. */
function checkRedirect(location: string, from: URL): URL {
  const to = readUrl(location, from);
  const site = ({ hostname }: URL): string => hostname.replace(/^www\./, '');
  if (to && site(to) === site(from) && [from.protocol, 'https:'].includes(to.protocol)) return to;
  const target = to ? formatUrl(to) : `"${printable(location)}"`;
  throw badAnswer(from, `redirects to ${target}, which is not followed. ${PORTAL}`);
}

function addressIn({ url, status, body, isTooLong }: HttpResponse & { url: URL }): string {
  if (status !== 200) throw badAnswer(url, `answered with status ${status}. Check the URL.`);
  const text = body.trim();
  if (text.startsWith('<')) throw badAnswer(url, `returned a web page. ${PORTAL}`);
  const address = isTooLong ? undefined : parseAddress(text);
  if (address && isHostAddress(address) && !address.includes('%')) return address;
  const what = isTooLong ? `over ${MAX_BODY_BYTES} bytes` : `"${printable(text, 60)}"`;
  throw badAnswer(url, `returned ${what}, which is no host's IP address. Check the URL.`);
}
