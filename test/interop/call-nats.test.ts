import { expect, test } from 'vitest';
import { startBaresip } from './baresip.js';
import { expectBothWays, NAT_TABLE, startSoftphone, whoHeard } from './call-support.js';
import type { LabOptions } from './lab.js';
import { labForTest } from './lab-for-test.js';

async function callDirectly(nat: LabOptions, flags: string[] = []) {
  const lab = await labForTest({ coturn: true, ...nat });
  const bob = await startBaresip(lab);
  return whoHeard(startSoftphone(lab, ['--call', bob.uri, '--duration', '4s', ...flags]), bob);
}

const CELLS = NAT_TABLE.flatMap(({ nat, alone, withGateway }) =>
  [alone, withGateway].map((cell, column) => ({ ...nat, miniupnpd: !!column, cell })),
);

test('the table has all nine NATs', () => {
  expect(new Set(NAT_TABLE.map(({ nat }) => nat.mapping + nat.filtering)).size).toBe(9);
});

test.each(CELLS)('$mapping with $filtering, gateway $miniupnpd: $cell', async (row) => {
  const { mapping, filtering } = row;
  const heard = await callDirectly({ mapping, filtering, miniupnpd: row.miniupnpd } as LabOptions);
  const [, via] = [...heard.output.matchAll(/^advertised RTP .* \((.*)\)$/gm)].at(-1) ?? [];
  const isHeard = (seconds: number) => (seconds >= 1 ? 'yes' : seconds === 0 ? 'no' : 'barely');
  const ways = { 'yes yes': 'both ways', 'no yes': '**only outbound**' };
  const outcome = `${isHeard(heard.inbound)} ${isHeard(heard.outbound)}`;
  expect(`${ways[outcome] ?? outcome} (\`${via}\`)`, heard.output).toBe(row.cell);
  if (via === 'symmetric-rtp') expect(heard.output).toContain('this NAT gives each');
});

test("Linux's stock masquerade: both ways", async () => {
  expectBothWays(await callDirectly({ masquerade: true }));
});

test('the control: with STUN off, no audio comes in', async () => {
  const heard = await callDirectly({ mapping: 'eim', filtering: 'eif' }, ['--stun', 'off']);
  expect(heard.output).toMatch(/advertised RTP 10\.77\.0\.2:.*received 0,/s);
  expect(heard.inbound).toBe(0);
  expect(heard.outbound).toBeGreaterThanOrEqual(1);
});
