import { invalidArgument } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { type CheckOptions, checkNatOn } from '../../check/check.js';
import { formatReport } from '../../check/format.js';
import { parseAddress } from '../../net/address.js';
import { parseHostPort } from '../../net/host-port.js';
import { formatServer } from '../../stun/server-name.js';
import type { Platform } from '../../transport/platform.js';
import type { CaptureSwitch } from '../trace/capture.js';
import type { DebugTrace } from '../trace/debug-trace.js';
import type { AdminOptions } from '../types.js';
import type { Command } from './command-set.js';
import { serversOf } from './host.js';
import { showAddresses, showStats, showStatus } from './show.js';
import { showCalls } from './show-calls.js';

export interface CommandContext {
  readonly host: AdminOptions;
  readonly platform: Platform;
  readonly trace: DebugTrace;
  readonly capture: CaptureSwitch;
}

/** Every command but `help`. A new one is a new row. */
export function stunCommands({ host, platform, trace, capture }: CommandContext): Command[] {
  return [
    {
      name: 'stun set debug',
      argument: '{on|off}',
      summary: 'Trace every STUN packet, or stop',
      run: (state) => setDebug(trace, state.toLowerCase()),
    },
    {
      name: 'stun set debug ip',
      argument: 'ADDRESS[:PORT]',
      summary: 'Trace the STUN packets of one peer',
      run: (peer) => (peer ? debugPeer(trace, peer) : undefined),
    },
    {
      name: 'stun set pcap',
      argument: '{FILE|off}',
      summary: 'Capture STUN packets, never media, or stop',
      run: (file) => setPcap(capture, file),
    },
    {
      name: 'stun show status',
      summary: 'Show the STUN servers that are polled, and what they see',
      run: () => showStatus(host),
    },
    {
      name: 'stun show addresses',
      summary: "Show this host's addresses, and where each comes from",
      run: () => showAddresses(host),
    },
    {
      name: 'stun show calls',
      summary: "Show each call's media path, and its packets each way",
      run: () => showCalls(host),
    },
    {
      name: 'stun show stats',
      summary: 'Show the packet counters',
      run: () => showStats(host),
    },
    {
      name: 'stun check',
      argument: '[SERVER...]',
      summary: 'Find out what kind of NAT this host is behind',
      run: async (named, signal) =>
        formatReport(await checkNatOn(platform, checkOptions(host, named, signal))),
    },
  ];
}

// Scripts written for Asterisk look for these two replies, letter for letter.
function setDebug(trace: DebugTrace, state: string): string | undefined {
  if (state === 'on') trace.start();
  else if (state === 'off') trace.stop();
  else return undefined;
  return `STUN Debugging ${state === 'on' ? 'Enabled' : 'Disabled'}`;
}

function debugPeer(trace: DebugTrace, text: string): string {
  const peer = parseHostPort(text);
  if (!parseAddress(peer.host)) {
    throw invalidArgument(
      `"${printable(text)}" is not an IP address. The trace takes no host name.`,
    );
  }
  trace.start(peer);
  return `STUN Debugging Enabled for address: ${formatServer(peer)}`;
}

function setPcap(capture: CaptureSwitch, file: string): Promise<string> | undefined {
  const word = file.toLowerCase();
  // Whoever types "on" expects a default file, and not one of that name.
  if (word === '' || word === 'on') return undefined;
  return word === 'off' ? capture.stop() : capture.start(file);
}

function checkOptions(host: AdminOptions, named: string, signal: AbortSignal): CheckOptions {
  const servers = named.match(/[^\s,]+/g) ?? serversOf(host);
  if (servers.length === 0) {
    throw invalidArgument('this process knows no STUN server. Name one: stun check HOST[:PORT].');
  }
  const gateway = host.tracker?.addresses.find(({ source }) => source === 'gateway');
  return { servers, gatewayAddress: gateway?.address, signal };
}
