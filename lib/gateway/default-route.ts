import { readFile } from 'node:fs/promises';
import { isIPv4 } from 'node:net';
import { promisify } from 'node:util';
import { throwIfAborted } from '../base/abort.js';
import { messageOf, StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { isHostAddress } from '../net/address.js';

const ANYWHERE = '0.0.0.0';
const UP_AND_VIA_GATEWAY = 0x3;

function rowsOf(text: string): string[][] {
  return text.split('\n').map((line) => line.trim().split(/\s+/));
}

function isRouter(address: string): boolean {
  return isIPv4(address) && isHostAddress(address);
}

function cheapest(routes: { gateway: string; metric: number }[]): string | undefined {
  return routes
    .filter(({ gateway, metric }) => isRouter(gateway) && metric >= 0)
    .sort((a, b) => a.metric - b.metric)[0]?.gateway;
}

/** An address in /proc/net/route is hexadecimal, in the processor's byte order. */
export function linuxRouteAddress(hex: string, byteOrder: 'LE' | 'BE'): string {
  const bytes = Buffer.from(hex, 'hex');
  return (byteOrder === 'LE' ? bytes.reverse() : bytes).join('.');
}

/** Reads /proc/net/route. */
export function parseLinuxRoutes(text: string, byteOrder: 'LE' | 'BE'): string | undefined {
  const routes = rowsOf(text).flatMap(([, destination, hex = '', flags, , , metric, mask]) => {
    if (destination !== '00000000' || mask !== '00000000') return [];
    if ((Number(`0x${flags}`) & UP_AND_VIA_GATEWAY) !== UP_AND_VIA_GATEWAY) return [];
    // Older kernels print the unsigned metric as a signed number.
    return [{ gateway: linuxRouteAddress(hex, byteOrder), metric: Number(metric) >>> 0 }];
  });
  return cheapest(routes);
}

/** Reads `route -n get default` of macOS and the BSDs. */
export function parseBsdRoute(text: string): string | undefined {
  return rowsOf(text).find(([key, value = '']) => key === 'gateway:' && isRouter(value))?.[1];
}

/** Reads `route print -4` by its columns, since Windows translates every word of it. */
export function parseWindowsRoutes(text: string): string | undefined {
  const routes = rowsOf(text).flatMap(([destination, mask, gateway = '', source = '', metric]) =>
    // Persistent routes, which may be out of use, are listed without a source address.
    destination === ANYWHERE && mask === ANYWHERE && isIPv4(source)
      ? [{ gateway, metric: Number(metric) }]
      : [],
  );
  return cheapest(routes);
}

async function outputOf(file: string, args: string[], signal?: AbortSignal): Promise<string> {
  const { execFile } = await import('node:child_process');
  const options = { signal, timeout: 10_000, maxBuffer: 16 * 2 ** 20, windowsHide: true };
  return (await promisify(execFile)(file, args, options)).stdout;
}

async function readDefaultRoute(signal?: AbortSignal): Promise<string | undefined> {
  if (process.platform === 'linux' || process.platform === 'android') {
    const { endianness } = await import('node:os');
    const table = await readFile('/proc/net/route', { encoding: 'utf8', signal });
    return parseLinuxRoutes(table, endianness());
  }
  if (process.platform === 'win32') {
    // By its full path, or Windows would look in the current folder first.
    const route = `${process.env.SystemRoot ?? 'C:\\Windows'}\\System32\\route.exe`;
    return parseWindowsRoutes(await outputOf(route, ['print', '-4'], signal));
  }
  return parseBsdRoute(await outputOf('/sbin/route', ['-n', 'get', 'default'], signal));
}

/** The IPv4 address of the router that this host's default route goes through. */
export async function defaultGateway(signal?: AbortSignal): Promise<string> {
  const gateway = await readDefaultRoute(signal).catch((cause: unknown) => {
    throwIfAborted(signal);
    throw new StunmuxError(
      'NO_GATEWAY',
      `cannot read the routing table (${printable(messageOf(cause))}). Name the gateway.`,
      { cause },
    );
  });
  if (gateway) return gateway;
  throw new StunmuxError(
    'NO_GATEWAY',
    'this host has no IPv4 default gateway. Check the network, or name the gateway.',
  );
}
