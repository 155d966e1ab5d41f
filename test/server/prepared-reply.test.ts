import fc from 'fast-check';
import { expect, test } from 'vitest';
import { endpointOf, type Family, tapPackets } from '../../lib/index.js';
import { planListeners, siteOf } from '../../lib/server/listener-plan.js';
import { settingsOf } from '../../lib/server/options.js';
import { PreparedReply } from '../../lib/server/prepared-reply.js';
import { StunAgent } from '../../lib/stun/agent.js';
import { Responder } from '../../lib/stun/responder.js';
import { emptyStats } from '../../lib/stun/stats.js';
import { VirtualClock } from '../support/virtual-clock.js';

const HOST = new Map([['eth0', ['192.0.2.1', '192.0.2.2', '2001:db8::1', '2001:db8::2']]]);
const PLAIN = Buffer.from(`000100002112a442${'00'.repeat(12)}`, 'hex');

const servers = (family: Family) =>
  fc.record({
    family: fc.constant(family),
    mode: fc.constantFrom('basic' as const, 'full' as const),
    software: fc.option(fc.string({ unit: 'binary', maxLength: 63 }), { nil: undefined }),
    advertisedAddress: fc.constantFrom(
      undefined,
      family === 'IPv4' ? '203.0.113.1' : '2001:db8:1::1',
    ),
  });

const clients = (family: Family) =>
  fc
    .record({
      address: family === 'IPv4' ? fc.ipV4() : fc.ipV6(),
      port: fc.integer({ min: 1, max: 65_535 }),
    })
    .map((client) => ({ ...client, family }));

const requests = fc
  .uint8Array({ minLength: 12, maxLength: 12 })
  .map((id) => Buffer.concat([PLAIN.subarray(0, 8), id]));

function bothPaths(options, listener: number) {
  const specs = planListeners(settingsOf(options), HOST);
  const spec = specs[listener % specs.length];
  const responder = new Responder(options, new VirtualClock());
  const stats = emptyStats();
  const sent: Uint8Array[] = [];
  const link = { local: spec.local, send: (packet: Uint8Array) => void sent.push(packet) };
  const agent = new StunAgent(link, { responder, site: siteOf(spec) });
  const prepared = new PreparedReply(responder, siteOf(spec), spec.local.family, stats);
  return { prepared, stats, agent, sent };
}

test.each(['IPv4', 'IPv6'] as const)('%s: equals the general path, byte for byte', (family) => {
  const exchanges = fc.array(fc.tuple(requests, clients(family)), { minLength: 1 });
  fc.assert(
    fc.property(servers(family), fc.nat(3), exchanges, (options, listener, exchanges) => {
      const { prepared, stats, agent, sent } = bothPaths(options, listener);
      const replies = exchanges.map(([request, from]) => prepared.answer(request, from));
      for (const [request, from] of exchanges) agent.receive(request, from);
      expect([replies, stats]).toEqual([sent, agent.stats]);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test('leaves all else to the general path', () => {
  const { prepared, stats } = bothPaths({}, 0);
  const from = endpointOf({ address: '198.51.100.7', port: 5060 });
  for (let bit = 0; bit < 64; bit++) {
    const packet = Buffer.from(PLAIN);
    packet[bit >> 3] ^= 1 << (bit & 7);
    expect(prepared.answer(packet, from)).toBeUndefined();
  }
  expect(prepared.answer(PLAIN.subarray(0, 19), from)).toBeUndefined();
  expect(prepared.answer(Buffer.concat([PLAIN, Buffer.alloc(4)]), from)).toBeUndefined();
  expect(prepared.answer(PLAIN, { ...from, port: 0 })).toBeUndefined();
  const stopTracing = tapPackets(() => {});
  const traced = prepared.answer(PLAIN, from);
  stopTracing();
  expect([traced, stats]).toEqual([undefined, emptyStats()]);
  expect(prepared.answer(PLAIN, from)).toBeDefined();
});
