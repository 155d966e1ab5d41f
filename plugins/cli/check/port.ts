import { codeOf } from '../../../lib/base/errors.js';
import { wrap } from '../../../lib/check/format.js';
import {
  checkPort,
  formatEndpoint,
  type PortCheckOptions,
  type PortReport,
  StunmuxError,
} from '../../../lib/index.js';
import { isPort } from '../../../lib/net/endpoint.js';
import { badValue } from '../flags.js';
import type { Section } from './section.js';

const HEADLINES = {
  forwarded: 'is forwarded',
  blocked: 'is not forwarded',
  untested: 'is untested',
};

/** Reads `10000`, or `10000/udp` as `stunmux map` takes it. */
export function parsePortFlag(text: string): number {
  const port = Number(/^(\d+)(?:\/udp)?$/i.exec(text.trim())?.[1]);
  if (isPort(port)) return port;
  throw badValue('--port needs one UDP port from 1 to 65535', text);
}

export async function portSection(options: PortCheckOptions): Promise<Section> {
  const report = await checkPort(options).catch((cause: unknown) => {
    if (codeOf(cause) !== 'ADDRESS_IN_USE') throw cause;
    const message = `UDP port ${options.port} is in use, and the test needs it. Stop the program that has it, or name a free port of the same forwarded range.`;
    throw new StunmuxError('ADDRESS_IN_USE', message, { cause });
  });
  const { port, status, reason, fix } = report;
  const details = [wrap(reason, '  ', '  '), ...(fix ? [wrap(fix, '  - ', '    ')] : [])];
  return {
    exitCode: status === 'forwarded' ? 0 : 1,
    text: [`UDP port ${port} ${HEADLINES[status]}.`, ...details].join('\n'),
    json: { port: toJson(report) },
  };
}

function toJson({ port, status, publicEndpoint, reason, fix }: PortReport): object {
  return {
    port,
    status,
    public_endpoint: publicEndpoint && formatEndpoint(publicEndpoint),
    reason,
    fix,
  };
}
