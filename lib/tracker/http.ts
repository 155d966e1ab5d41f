import type { IncomingMessage } from 'node:http';
import type { LookupFunction } from 'node:net';
import { throwIfAborted, untilAborted } from '../base/abort.js';
import { withDeadline } from '../base/clock.js';
import { formatDuration } from '../base/duration.js';
import { codeOf, invalidArgument, messageOf, StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { isHostAddress, parseAddress } from '../net/address.js';
import { type Endpoint, endpointOf, type Family } from '../net/endpoint.js';
import { readUrl } from '../net/url.js';
import type { Platform } from '../transport/platform.js';

/** An address takes 45 bytes at most. */
const LARGEST_BODY = 1024;
const MOST_REDIRECTS = 3;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const PORTAL =
  'A captive portal may be in the way; if not, name a URL that returns only the address.';

export interface HttpQuestion {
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

/** Without the password and the query, which may hold a token. */
export function formatUrl(url: URL): string {
  return printable(`${url.protocol}//${url.host}${url.pathname}`);
}

/** The address that a URL returns, and the endpoint that returned it. */
export function fetchAddress(
  url: URL,
  question: HttpQuestion,
): Promise<{ address: string; server: Endpoint }> {
  const { platform, timeout, signal } = question;
  const onTimeout = (): StunmuxError =>
    new StunmuxError('TIMEOUT', `no answer from ${formatUrl(url)} in ${formatDuration(timeout)}.`);
  return withDeadline(platform.clock, { timeout, signal, onTimeout }, async (deadline) => {
    try {
      const response = await follow(url, { ...question, signal: deadline });
      const { remoteAddress = url.hostname, remotePort = 0 } = response.socket;
      const address = addressIn(await untilAborted(readBody(url, response), deadline), url);
      return { address, server: endpointOf({ address: remoteAddress, port: remotePort }) };
    } catch (cause) {
      throwIfAborted(deadline);
      if (cause instanceof StunmuxError) throw cause;
      const why = codeOf(cause) ?? printable(messageOf(cause));
      throw new StunmuxError('SOCKET_FAILED', `cannot fetch ${formatUrl(url)} (${why}).`, {
        cause,
      });
    }
  });
}

function badAnswer(url: URL, what: string): StunmuxError {
  return new StunmuxError('BAD_RESPONSE', `${formatUrl(url)} ${what}`);
}

async function follow(first: URL, question: HttpQuestion): Promise<IncomingMessage> {
  let url = first;
  for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
    const response = await get(url, question);
    const { statusCode = 0, headers } = response;
    if (statusCode === 200) return response;
    response.destroy();
    if (!REDIRECTS.has(statusCode) || !headers.location) {
      throw badAnswer(url, `answered with status ${statusCode}. Check the URL.`);
    }
    url = redirected(url, headers.location);
  }
  throw badAnswer(first, `redirects more than ${MOST_REDIRECTS} times. Check the URL.`);
}

/** The user trusts one host. It may not send us to another, nor from HTTPS to plain HTTP. */
function redirected(from: URL, location: string): URL {
  const to = readUrl(location, from);
  const site = ({ hostname }: URL): string => hostname.replace(/^www\./, '');
  if (to && site(to) === site(from) && [from.protocol, 'https:'].includes(to.protocol)) return to;
  const target = to ? formatUrl(to) : `"${printable(location)}"`;
  throw badAnswer(from, `redirects to ${target}, which is not followed. ${PORTAL}`);
}

// Not fetch, which cannot choose the family, and holds its connections open afterwards.
async function get(url: URL, { platform, family, signal }: HttpQuestion): Promise<IncomingMessage> {
  const client = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
  const version = family === 'IPv4' ? 4 : 6;
  const lookup: LookupFunction = (name, { all }, done) => {
    platform.resolver.addresses(name, family, signal).then(
      (found) => {
        const records = found.map((address) => ({ address, family: version }));
        done(null, all ? records : (found[0] ?? ''), version);
      },
      (error: Error) => done(error, ''),
    );
  };
  const headers = { Accept: 'text/plain', 'User-Agent': 'stunmux' };
  return new Promise((resolve, reject) => {
    const request = client.default.get(url, { agent: false, headers, lookup, signal }, resolve);
    request.on('error', reject).on('close', () => reject(new Error('closed without an answer')));
  });
}

/** Reads no further than it takes to see that the body is too long. */
async function readBody(url: URL, response: IncomingMessage): Promise<string> {
  let body = Buffer.alloc(0);
  for await (const chunk of response as AsyncIterable<Buffer>) {
    body = Buffer.concat([body, chunk]);
    if (body.length > LARGEST_BODY) break;
  }
  const text = body.toString().trim();
  if (text.startsWith('<')) throw badAnswer(url, `returned a web page. ${PORTAL}`);
  if (body.length <= LARGEST_BODY) return text;
  throw badAnswer(url, `returned over ${LARGEST_BODY} bytes, which is no address. Check the URL.`);
}

function addressIn(text: string, url: URL): string {
  const address = parseAddress(text);
  if (address && isHostAddress(address) && !address.includes('%')) return address;
  throw badAnswer(
    url,
    `returned "${printable(text, 60)}", which is no host's IP address. Check the URL.`,
  );
}
