import type { NatReport } from '../../lib/index.js';
import { readConfig } from './config/read.js';
import { lastSetting } from './config/sections.js';
import type { SipPort } from './drivers/driver.js';
import type { Plan } from './plan.js';

type NatFacts = Pick<NatReport, 'cgnat' | 'mapping' | 'portPreserved'>;

/** What Asterisk uses when rtp.conf says nothing, or nothing sensible. */
const DEFAULT_RTP = { start: 5000, end: 31_000 };

/** Why the planned address alone will not give audio behind this NAT. Empty if it will. */
export async function natWarnings(plan: Plan, nat: NatFacts): Promise<string[]> {
  if (nat.cgnat) {
    return [
      `your provider shares ${plan.address} between customers (CGNAT), so no port forward reaches Asterisk and calls may have no audio. Ask for a public address, or use a VPN or a trunk that handles NAT.`,
    ];
  }
  if (nat.portPreserved !== false && nat.mapping !== 'ADM' && nat.mapping !== 'APDM') return [];

  const udp = [...sipPorts(plan, 'udp'), await rtpRange(plan.directory)];
  const tcp = sipPorts(plan, 'tcp');
  const ports = `UDP ${inWords(udp)}${tcp.length > 0 ? `, and TCP ${inWords(tcp)}` : ''}`;
  return [
    `the NAT changes ports, so the address alone will not give audio. Forward ${ports} to this host, if you have not yet.`,
  ];
}

function sipPorts({ targets }: Plan, protocol: SipPort['protocol']): string[] {
  const ports = targets.flatMap((target) => target.ports).filter((p) => p.protocol === protocol);
  return [...new Set(ports.map(({ port }) => port))].sort((a, b) => a - b).map(String);
}

async function rtpRange(directory: string): Promise<string> {
  const general = await readConfig(directory, 'rtp.conf').then(
    (config) => config?.sections.find('general'),
    () => null,
  );
  // The warning matters more than its numbers.
  if (general === null) return 'the range in rtp.conf';
  const port = (key: string, standard: number): number => {
    const value = lastSetting(general, key)?.value ?? String(standard);
    return Math.min(Math.max(Number.parseInt(value, 10) || 0, 1024), 65_535);
  };
  const own = { start: port('rtpstart', DEFAULT_RTP.start), end: port('rtpend', DEFAULT_RTP.end) };
  const { start, end } = own.start < own.end ? own : DEFAULT_RTP;
  return `${start}-${end}`;
}

function inWords(items: readonly string[]): string {
  return items.length > 1 ? `${items.slice(0, -1).join(', ')} and ${items.at(-1)}` : items.join();
}
