import { describe, expect, test } from 'vitest';
import { projectPath, STUNMUX } from '../support/program.js';
import type { Lab } from './lab.js';
import { labForTest } from './lab-for-test.js';

const node = (source: string) => [process.execPath, '--input-type=module', '--eval', source];
const withLibrary = (body: string) =>
  node(`import * as stunmux from ${JSON.stringify(projectPath('dist/lib/index.js'))}; ${body}`);

/** Starts a program in the LAN that prints whatever reaches port 5060, by UDP or TCP. */
async function startPhone(lab: Lab) {
  const phone = lab.spawn(
    'lan',
    node(`
      import dgram from 'node:dgram';
      import net from 'node:net';
      const print = (data) => console.log(String(data).trim());
      dgram.createSocket('udp4').on('message', print).bind(5060, () =>
        net.createServer((peer) => peer.on('data', print)).listen(5060, () => print('ready')));`),
  );
  await phone.waitFor(/ready/);
  let sent = 0;
  return {
    /** Sends from outside, from a new port. A marker sent by the gateway ends the wait. */
    async isReachable(endpoint: string, protocol = 'udp') {
      const id = ++sent;
      await lab.sh(`
        ip netns exec wan timeout 1 bash -c \
          'echo call-${id}. >/dev/${protocol}/${endpoint.replace(':', '/')}' 2>/dev/null || true
        sleep 0.1
        ip netns exec gw bash -c 'echo marker-${id}. >/dev/${protocol}/10.77.0.2/5060'`);
      await phone.waitFor(new RegExp(`marker-${id}\\.`));
      return phone.stdout.includes(`call-${id}.`);
    },
  };
}

const rules = (lab: Lab) =>
  lab.sh('ip netns exec gw nft list chain inet filter prerouting_miniupnpd');
const eventually = (look: () => Promise<unknown>, timeout = 30_000) =>
  expect.poll(look, { timeout, interval: 100 });

const ROUTERS = [
  { name: 'PCP', via: 'pcp', flags: '' },
  { name: 'NAT-PMP', via: 'natpmp', flags: '' },
  { name: 'UPnP IGD 2', via: 'upnp', flags: '', device: 'InternetGatewayDevice:2' },
  { name: 'UPnP IGD 1', via: 'upnp', flags: '-1', device: 'InternetGatewayDevice:1' },
];

describe.each(ROUTERS)('miniupnpd by $name', ({ via, flags, device }) => {
  test('map opens a port, keeps it through a restart and a new address, and closes it', async () => {
    const lab = await labForTest({ miniupnpd: true, mapping: 'apdm' });
    await lab.sh(`restart_miniupnpd -p 5000 ${flags}`);
    if (device) {
      const fetchIt =
        'console.log(await (await fetch("http://10.77.0.1:5000/rootDesc.xml")).text())';
      expect((await lab.run('lan', node(fetchIt))).stdout).toContain(device);
    }
    const phone = await startPhone(lab);
    const first = `${lab.public}:5060`;
    expect(await phone.isReachable(first)).toBe(false);

    const protocols = ['udp', 'tcp'];
    const maps = protocols.map((protocol) =>
      lab.spawn('lan', [...STUNMUX, 'map', `5060/${protocol}`, '--via', via]),
    );
    const reachable = async (endpoint: string) => [
      await phone.isReachable(endpoint, 'udp'),
      await phone.isReachable(endpoint, 'tcp'),
    ];
    for (const map of maps) await map.waitFor(/forwards to/);
    expect(await reachable(first)).toEqual([true, true]);

    await lab.sh('stop_miniupnpd');
    expect(await reachable(first)).toEqual([false, false]);
    // On another HTTP port than before.
    await lab.sh(`start_miniupnpd ${flags}`);
    await eventually(() => reachable(first)).toEqual([true, true]);

    const second = `${lab.net}.2:5060`;
    await lab.sh('readdress $NET.2');
    for (const map of maps) await map.waitFor(new RegExp(second));
    expect(await reachable(second)).toEqual([true, true]);

    const outcomes = await Promise.all([maps[0].stop('SIGINT'), maps[1].stop('SIGTERM')]);
    for (const outcome of outcomes) {
      expect(outcome).toMatchObject({ code: 0, stdout: `${first}\n${second}\n` });
    }
    expect(await reachable(second)).toEqual([false, false]);
    expect(await rules(lab)).not.toContain('5060');
  });
});

describe.each(['pcp', 'natpmp', 'upnp'])('the library by %s', (via) => {
  test('hears of a restart without waiting for a check', async () => {
    const lab = await labForTest({ miniupnpd: true });
    const holder = lab.spawn(
      'lan',
      withLibrary(`
        await stunmux.mapPort({ via: '${via}', port: 5060, protocol: 'udp', checkInterval: 3600000 });
        console.log('mapped');`),
    );
    await holder.waitFor(/mapped/);
    await lab.sh('restart_miniupnpd');
    await eventually(() => rules(lab)).toContain('10.77.0.2:5060');
  });

  test('copes with a taken port, short leases and a burst of mappings, and leaves none', async () => {
    const lab = await labForTest({ miniupnpd: true });
    const holder = lab.spawn(
      'lan',
      withLibrary(`
        const gateway = await stunmux.findGateway({
          via: '${via}', gateway: '10.77.0.1', timeout: 20000, checkInterval: 3600000 });
        const map = (port, more) => gateway.map({ port, protocol: 'udp', ...more });
        const neighbour = await map(5060, { localAddress: '10.77.0.3' });
        const ours = await map(5060, { lifetime: 4000 });
        ours.on('lost', (error) => console.error(error.message));
        await Promise.all(Array.from({ length: 10 }, async (_, n) => (await map(40000 + n)).close()));
        await new Promise((resolve) => setTimeout(resolve, 5000));
        const address = await gateway.externalAddress();
        process.once('SIGTERM', () => gateway.close());
        console.log(JSON.stringify([address, neighbour.external.port, ours.external.port !== 5060]));`),
    );
    await holder.waitFor(/]\n/, 120_000);
    expect(await rules(lab)).toContain('10.77.0.2:5060');
    const { stdout, stderr, code } = await holder.stop();
    expect({ stderr, code }).toEqual({ stderr: '', code: 0 });
    expect(JSON.parse(stdout)).toEqual([lab.public, 5060, true]);
    expect(await rules(lab)).not.toContain('dnat');
  });
});

test('takes the best protocol that answers, and says so when none does', async () => {
  const lab = await labForTest({ miniupnpd: true });
  const protocolUsed = async () => {
    const map = lab.spawn('lan', [...STUNMUX, 'map', '5060/udp']);
    const [, via] = await map.waitFor(/by (\w+)\./);
    await map.stop();
    return via;
  };
  const drop = (match: string) =>
    lab.sh(`ip netns exec gw nft add rule ip deaf input ${match} drop`);
  await lab.sh(`ip netns exec gw nft 'add table ip deaf
    add chain ip deaf input { type filter hook input priority filter; }'`);

  expect(await protocolUsed()).toBe('pcp');
  await drop('udp dport 5351 @th,64,8 2');
  expect(await protocolUsed()).toBe('natpmp');
  await drop('udp dport 5351');
  expect(await protocolUsed()).toBe('upnp');
  // As on routers that hear only multicast searches.
  await drop('ip daddr 10.77.0.1 udp dport 1900');
  expect(await protocolUsed()).toBe('upnp');

  await lab.sh('stop_miniupnpd');
  expect(await lab.run('lan', [...STUNMUX, 'map', '5060/udp', '--timeout', '1s'])).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('no PCP, NAT-PMP or UPnP answer from the gateway 10.77.0.1'),
  });
  await lab.sh('ip -n lan route del default');
  expect((await lab.run('lan', [...STUNMUX, 'map', '5060/udp'])).stderr).toContain(
    'no IPv4 default gateway',
  );
});

test('--verify finds out a mapping that is granted but carries nothing', async () => {
  const lab = await labForTest({ miniupnpd: true, coturn: true, mapping: 'apdm' });
  const map = [...STUNMUX, 'map', '5060/udp', '--verify', `${lab.net}.10`];
  const working = lab.spawn('lan', map);
  await working.waitFor(/came through a trial mapping.*forwards to/s);
  await working.stop();

  await lab.sh(`ip netns exec gw nft insert rule inet filter forward ct status dnat drop`);
  expect(await lab.run('lan', map)).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('but nothing comes through it'),
  });
  expect(await rules(lab)).not.toContain('dnat');
});

test('miniupnpd behind a second NAT maps nothing, and each protocol names that cause', async () => {
  const lab = await labForTest({ miniupnpd: true });
  await lab.sh('readdress 100.64.0.7; restart_miniupnpd');
  for (const via of ['pcp', 'natpmp', 'upnp']) {
    expect(await lab.run('lan', [...STUNMUX, 'map', '5060/udp', '--via', via])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('double NAT'),
    });
  }
});

test.each(['pcp', 'upnp'])('map holds a range of ports by %s, and deletes it', async (via) => {
  const lab = await labForTest({ miniupnpd: true, mapping: 'apdm' });
  const phone = await startPhone(lab);
  const command = [...STUNMUX, 'map', '5046-5060/udp', '--via', via, '--timeout', '20s'];
  const map = lab.spawn('lan', command);
  await map.waitFor(/forwards to/, 150_000);
  expect((await rules(lab)).match(/10\.77\.0\.2:\d+/g)).toHaveLength(15);
  expect(await phone.isReachable(`${lab.public}:5060`)).toBe(true);
  expect(await map.stop()).toMatchObject({ code: 0, stdout: `${lab.public}:5046-5060\n` });
  expect(await rules(lab)).not.toContain('10.77.0.2');
});
