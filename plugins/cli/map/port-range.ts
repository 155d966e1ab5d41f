import { MAX_MAPPINGS } from '../../../lib/gateway/gateway.js';
import { isPort } from '../../../lib/net/endpoint.js';
import { badValue, parseChoice, UsageError } from '../flags.js';

function parsePort(text: string): number {
  const port = /^\d{1,5}$/.test(text.trim()) ? Number(text) : 0;
  if (isPort(port)) return port;
  throw badValue('a port is a number from 1 to 65535', text);
}

export interface PortRange {
  readonly protocol: 'udp' | 'tcp';
  readonly first: number;
  readonly count: number;
  readonly firstExternal: number;
}

export function parseRange(words: string[], externalPort: string | undefined): PortRange {
  const [, from, to = from, protocol] =
    /^([^/-]*)(?:-([^/]*))?\/([^/]*)$/.exec(words.join('/')) ?? [];
  if (from === undefined || to === undefined || protocol === undefined || words.length > 1) {
    throw new UsageError(
      'name a port or range and its protocol, such as 5060/udp or 10000-10099/udp.',
    );
  }
  const first = parsePort(from);
  const count = parsePort(to) - first + 1;
  const firstExternal = externalPort === undefined ? first : parsePort(externalPort);
  if (count < 1) throw new UsageError(`write the lower port first: ${to}-${from}.`);
  if (count > MAX_MAPPINGS) {
    throw new UsageError(
      `${count} ports are too many: the limit is ${MAX_MAPPINGS}, and many routers hold about 100. ` +
        "Narrow the PBX's RTP range (rtpstart and rtpend in Asterisk's rtp.conf).",
    );
  }
  if (firstExternal + count > 65536) {
    throw new UsageError(`${count} ports from --external-port ${firstExternal} go past 65535.`);
  }
  return {
    first,
    count,
    firstExternal,
    protocol: parseChoice('the protocol', protocol, ['udp', 'tcp']),
  };
}
