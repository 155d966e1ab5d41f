import type { IncomingMessage } from 'node:http';
import type { LookupFunction } from 'node:net';
import { throwIfAborted, untilAborted } from '../base/abort.js';
import { codeOf, messageOf, StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { type Endpoint, endpointOf, familyOf } from '../net/endpoint.js';

const MAX_REDIRECTS = 3;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);

export interface HttpRequest {
  readonly url: URL;
  readonly headers?: Record<string, string>;
  /** Makes it a POST. */
  readonly body?: string;
  readonly localAddress?: string;
  readonly resolve?: (name: string) => Promise<string[]>;
  /** Accepts sloppy framing, as routers send. Safe, since no connection is reused. */
  readonly lenient?: boolean;
  /** Reading stops once the body is longer. */
  readonly maxBytes: number;
}

export interface HttpResponse {
  readonly status: number;
  /** Set for a redirect, whose body is not read. */
  readonly location?: string | undefined;
  readonly body: string;
  readonly isTooLong: boolean;
  readonly server: Endpoint;
}

/** One request, with no redirect followed. */
export type HttpClient = (request: HttpRequest, signal: AbortSignal) => Promise<HttpResponse>;

/** Follows each redirect to the URL that `checkRedirect` returns. That throws to refuse one. */
export async function fetchFollowing(
  http: HttpClient,
  request: HttpRequest,
  checkRedirect: (location: string, from: URL) => URL,
  signal: AbortSignal,
): Promise<HttpResponse & { url: URL }> {
  let { url } = request;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const response = await http({ ...request, url }, signal);
    if (!response.location) return { ...response, url };
    url = checkRedirect(response.location, url);
  }
  const what = `${formatUrl(request.url)} redirects more than ${MAX_REDIRECTS} times.`;
  throw new StunmuxError('BAD_RESPONSE', what);
}

/** Without the password and the query, which may hold a token. */
export function formatUrl(url: URL): string {
  return printable(`${url.protocol}//${url.host}${url.pathname}`);
}

// Not fetch: it cannot choose the source address or the family, and keeps connections open.
export const systemHttp: HttpClient = async (request, signal) => {
  try {
    return await untilAborted(read(await send(request, signal), request), signal);
  } catch (cause) {
    throwIfAborted(signal);
    if (cause instanceof StunmuxError) throw cause;
    const why = codeOf(cause) ?? printable(messageOf(cause));
    const what = `the request to ${formatUrl(request.url)} failed (${why}).`;
    throw new StunmuxError('SOCKET_FAILED', what, { cause });
  }
};

async function send(request: HttpRequest, signal: AbortSignal): Promise<IncomingMessage> {
  const { url, headers, body, localAddress, resolve, lenient } = request;
  const client = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
  const options = {
    method: body ? 'POST' : 'GET',
    // Routers do not understand chunked requests.
    headers: body ? { ...headers, 'Content-Length': Buffer.byteLength(body) } : headers,
    localAddress,
    lookup: resolve && lookupBy(resolve),
    agent: false,
    insecureHTTPParser: lenient,
    signal,
  };
  return new Promise((resolve, reject) => {
    const outgoing = client.default.request(url, options, resolve).on('error', reject);
    outgoing.on('close', () => reject(new Error('closed without an answer'))).end(body);
  });
}

function lookupBy(resolve: (name: string) => Promise<string[]>): LookupFunction {
  return (name, { all }, done) => {
    resolve(name).then(
      (found) => {
        const records = found.map((ip) => ({
          address: ip,
          family: familyOf(ip) === 'IPv4' ? 4 : 6,
        }));
        done(null, all ? records : (found[0] ?? ''), records[0]?.family);
      },
      (error: Error) => done(error, ''),
    );
  };
}

async function read(response: IncomingMessage, request: HttpRequest): Promise<HttpResponse> {
  const { statusCode: status = 0, headers, socket } = response;
  const { remoteAddress: address = request.url.hostname, remotePort: port = 0 } = socket;
  const location = REDIRECTS.has(status) ? headers.location : undefined;
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of location ? [] : (response as AsyncIterable<Buffer>)) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > request.maxBytes) break;
  }
  response.destroy();
  const body = Buffer.concat(chunks).toString();
  const server = endpointOf({ address, port });
  return { status, location, body, isTooLong: size > request.maxBytes, server };
}
