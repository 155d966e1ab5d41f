import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { encode, type ServerOptions, type StunMessage } from '../../lib/index.js';
import { planListeners, siteOf } from '../../lib/server/listener-plan.js';
import { settingsOf } from '../../lib/server/options.js';
import { StunAgent } from '../../lib/stun/agent.js';
import { Responder } from '../../lib/stun/responder.js';
import { ATTRIBUTES } from '../../lib/wire/attributes.js';
import { projectPath } from '../support/program.js';
import { VirtualClock } from '../support/virtual-clock.js';

const HOST = new Map([['eth0', ['192.0.2.1', '192.0.2.2', '2001:db8::1', '2001:db8::2']]]);
/** Of IP and UDP together. */
const HEADERS = { IPv4: 28, IPv6: 48 };

/** Bare, and with each attribute once and many times, short and long, of zeros and of non-UTF-8. */
function requests() {
  const types = [...Object.values(ATTRIBUTES).map(({ type }) => type), 0x7fff, 0xffff];
  const values = [0, 1, 4, 8, 512].flatMap((size) => [0, 255].map((b) => Buffer.alloc(size, b)));
  const lists = types.flatMap((type) =>
    values.flatMap((value) => [1, 10].map((count) => Array(count).fill({ type, value }))),
  );
  const headers = ['a'.repeat(24), 'a'.repeat(32)].flatMap((transactionId) =>
    (['binding', 'shared-secret'] as const).map((method) => ({ transactionId, method })),
  );
  return headers.flatMap((header) =>
    [[], ...(header.method === 'binding' ? lists : [])].flatMap((unrecognized) => {
      const request: StunMessage = { class: 'request', ...header, attributes: {}, unrecognized };
      return [encode(request), encode(request, { fingerprint: true })];
    }),
  );
}

const REQUESTS = requests();

function worstCase(options: ServerOptions) {
  const [spec] = planListeners(settingsOf(options), HOST);
  const { local } = spec;
  let answered = 0;
  const link = {
    local,
    send(packet: Uint8Array) {
      answered += packet.length;
    },
  };
  const responder = new Responder(options, Object.assign(new VirtualClock(), { now: Date.now }));
  const agent = new StunAgent(link, { responder, site: siteOf(spec) });
  const cases = REQUESTS.map((request) => {
    answered = 0;
    agent.receive(request, local);
    const factor = (answered + HEADERS[local.family]) / (request.length + HEADERS[local.family]);
    return { asked: request.length, answered, factor };
  });
  return cases.reduce((worst, next) => (next.factor > worst.factor ? next : worst));
}

test.each<[string, ServerOptions]>([
  ['basic, IPv4', {}],
  ['full, IPv4', { mode: 'full' }],
  ['basic, IPv6', { family: 'IPv6' }],
  ['full, IPv6', { mode: 'full', family: 'IPv6' }],
  ['`--realm example.org`, IPv4', { realm: 'example.org', getPassword: () => 'secret' }],
])('the manual has the worst amplification of: %s', (name, options) => {
  const { asked, answered, factor } = worstCase(options);
  const row = `| ${name} | ${asked} | ${answered} | ${factor.toFixed(2)} |`;
  const manual = readFileSync(projectPath('docs/server.md'), 'utf8').split('\n');
  expect(manual.find((line) => line.startsWith(`| ${name} |`))).toBe(row);
});
