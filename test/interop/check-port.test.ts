import { expect, test } from 'vitest';
import { STUNMUX } from '../support/program.js';
import { labForTest } from './lab-for-test.js';

test.each([{ masquerade: true }, { mapping: 'apdm', filtering: 'eif' }] as const)(
  'check --port tells a port that a kernel NAT forwards, behind %j',
  async (nat) => {
    const lab = await labForTest({ ...nat, coturn: true });
    const check = (port: number, ...flags: string[]) =>
      lab.run('lan', [
        ...STUNMUX,
        'check',
        '--server',
        `${lab.net}.10`,
        '--port',
        `${port}`,
        ...flags,
      ]);
    const closed = await check(10_000);
    expect(closed.code).toBe(1);
    expect(closed.stdout).toMatch(/^UDP port 10000 is not forwarded\..*10\.77\.0\.2:10000/s);

    await lab.sh(`
      ip netns exec gw nft add rule ip natlab inbound iifname outside udp dport 10000 dnat to 10.77.0.2
      ip netns exec gw nft add rule ip natlab inbound iifname outside udp dport 10002 dnat to 10.77.0.2:9`);
    const [open, misdirected] = [await check(10_000, '--json'), await check(10_002, '--json')];
    expect(open.code).toBe(0);
    expect(JSON.parse(open.stdout)).toMatchObject({
      behind_nat: true,
      port: { port: 10_000, status: 'forwarded', public_endpoint: `${lab.public}:10000` },
    });
    expect(JSON.parse(misdirected.stdout).port.status).toBe('blocked');
  },
);
