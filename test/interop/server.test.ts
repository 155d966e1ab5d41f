import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { useAddon } from '../server/addon.js';
import { LISTENING } from '../server/serve.js';
import { projectPath, STUNMUX } from '../support/program.js';
import { openInChromium } from './chromium.js';
import { Dnsmasq } from './dnsmasq.js';
import type { Host, HostOptions, Lab } from './lab.js';
import { labForTest } from './lab-for-test.js';

useAddon();

/** The lab's other NATs hash ports into a small range, where a hundred sockets often collide. */
const MANY_PORTS = { masquerade: true };

async function serve(lab: Lab, flags = '') {
  const server = lab.spawn('wan', [...STUNMUX, 'serve', ...flags.split(' ').filter(Boolean)]);
  await server.waitFor(LISTENING);
  return server;
}

async function check(lab: Lab, ...flags: string[]) {
  const command = [...STUNMUX, 'check', '--json', '--server', `${lab.net}.10`, ...flags];
  return JSON.parse((await lab.run('lan', command)).stdout);
}

/** The command that runs a module, with `lookupEndpoint` imported. */
function script(body: string) {
  const header = `import { lookupEndpoint } from ${JSON.stringify(projectPath('dist/lib/index.js'))};`;
  return [process.execPath, '--input-type=module', '-e', `${header}\n${body}`];
}

/** Runs a module, and returns the JSON that it prints. */
async function evaluate(lab: Lab, host: Host, body: string, options?: HostOptions) {
  const { code, stdout, stderr } = await lab.run(host, script(body), options);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

const MAPPINGS = {
  eim: 'Endpoint Independent',
  adm: 'Address Dependent',
  apdm: 'Address and Port Dependent',
};
const FILTERINGS = { eif: MAPPINGS.eim, adf: MAPPINGS.adm, apdf: MAPPINGS.apdm };
const NINE = Object.keys(MAPPINGS).flatMap((mapping) =>
  Object.keys(FILTERINGS).map((filtering) => ({ mapping, filtering })),
);

test.each(NINE)('other clients name $mapping with $filtering against it', async (nat) => {
  const lab = await labForTest(nat);
  const { net } = lab;
  lab.spawn('wan', ['stund', '-h', `${net}.20`, '-a', `${net}.21`]);
  await Promise.all([
    lab.waitForUdp('wan', `${net}.21:3479`),
    serve(lab, '--mode full'),
    serve(lab, `--mode full --engine native --primaryinterface ${net}.12 --altinterface ${net}.13`),
  ]);
  const say = async (...command: string[]) => (await lab.run('lan', command)).stdout;
  const discover = async (last: number) =>
    (await say('turnutils_natdiscovery', '-m', '-f', `${net}.${last}`)).match(/^NAT with .*/gm);
  const classic = (last: number) => say('stun', `${net}.${last}`, '-p', `${30_000 + 10 * last}`);

  const verdict = [
    `NAT with ${MAPPINGS[nat.mapping]} Mapping!`,
    `NAT with ${FILTERINGS[nat.filtering]} Filtering!`,
  ];
  expect(await Promise.all([10, 12].map(discover))).toEqual([verdict, verdict]);
  const [byStund, ...byUs] = await Promise.all([20, 10, 12].map(classic));
  expect(byStund).toContain(nat.mapping === 'eim' ? 'Independent Mapping' : 'Dependent Mapping');
  expect(byUs).toEqual([byStund, byStund]);
});

test('Chromium gathers the endpoint that the NAT gave it', async () => {
  const lab = await labForTest();
  await serve(lab);
  const page = join(lab.dir, 'gather.html');
  writeFileSync(
    page,
    `<script>
      const peer = new RTCPeerConnection({ iceServers: [{ urls: 'stun:${lab.net}.12' }] });
      peer.onicecandidate = ({ candidate }) => console.log(candidate?.candidate);
      peer.createDataChannel('');
      peer.setLocalDescription();
    </script>`,
  );
  const chromium = openInChromium(lab, 'lan', page);
  const [, address, port] = await chromium.waitFor(/ udp \d+ (\S+) (\d+) typ srflx/, 120_000);
  const flows = await lab.sh(`ip netns exec gw conntrack -L -p udp --dport 3478`);
  expect(address).toBe(lab.public);
  expect(flows).toContain(`src=${lab.net}.12 dst=${address} sport=3478 dport=${port} `);
});

test('behind a 1:1 NAT, a check is right with the advertised flags, and only with them', async () => {
  const lab = await labForTest({ mapping: 'adm', filtering: 'adf' });
  const { net } = lab;
  await lab.sh(`
    for last in 10 11; do ip -n wan addr add 172.16.0.$last/32 dev eth0; done
    ip netns exec wan nft 'table ip cloud {
      chain in { type nat hook prerouting priority dstnat
        dnat to ip daddr map { ${net}.10 : 172.16.0.10, ${net}.11 : 172.16.0.11 }; }
      chain out { type nat hook postrouting priority srcnat
        snat to ip saddr map { 172.16.0.10 : ${net}.10, 172.16.0.11 : ${net}.11 }; }
    }'`);
  const inside = '--mode full --primaryinterface 172.16.0.10 --altinterface 172.16.0.11';
  const advertising = await serve(
    lab,
    `${inside} --primaryadvertised ${net}.10 --altadvertised ${net}.11`,
  );
  expect(await check(lab)).toMatchObject({
    nat_type: 'ADM',
    filtering: { behavior: 'address-dependent' },
    advice: { external_address: lab.public },
  });
  await advertising.stop();
  await serve(lab, inside);
  expect(await check(lab)).toMatchObject({
    nat_type: 'Unknown',
    filtering: { behavior: 'untested' },
  });
});

test('check --lifetime finds a lifetime of 4 s to within a second', async () => {
  const lab = await labForTest({ lifetime: 4 });
  await serve(lab, '--mode full');
  const { lifetime } = await check(lab, '--lifetime');
  expect(lifetime.at_least_ms).toBeGreaterThanOrEqual(3000);
  expect(lifetime.at_most_ms).toBeLessThanOrEqual(5000);
  expect(lifetime.at_most_ms).toBeGreaterThan(lifetime.at_least_ms);
});

test('with two servers in SRV records, no look-up fails when one is killed', async () => {
  const lab = await labForTest(MANY_PORTS);
  const [one, two] = [`${lab.net}.10`, `${lab.net}.11`];
  const dns = await Dnsmasq.start(lab, {
    hosts: { 'one.example.test': [one], 'two.example.test': [two] },
    srv: {
      '_stun._udp.example.test': ['one', 'two'].map((host) => ({
        name: `${host}.example.test`,
        port: 4000,
        weight: 1,
      })),
    },
  });
  const [doomed] = await Promise.all(
    [one, two].map((address) => serve(lab, `--primaryinterface ${address} --primaryport 4000`)),
  );
  const answeringServers = () =>
    evaluate(
      lab,
      'lan',
      `const results = await Promise.all(Array.from({ length: 40 }, () => lookupEndpoint('example.test')));
      console.log(JSON.stringify([...new Set(results.map((r) => r.response.attributes.responseOrigin.address))].sort()));`,
      { nameserver: dns.address },
    );
  expect(await answeringServers()).toEqual([one, two]);
  await doomed.stop('SIGKILL');
  expect(await answeringServers()).toEqual([two]);
});

test('1,000 idle or dribbling connections stop no UDP, and their slots come free', async () => {
  const lab = await labForTest(MANY_PORTS);
  await serve(lab, '--protocol udp,tcp --idle-timeout 15s');
  const outcome = await evaluate(
    lab,
    'lan',
    `import { once } from 'node:events';
    import { connect } from 'node:net';
    const server = '${lab.net}.10';
    const overTcp = () => lookupEndpoint(server, { protocol: 'tcp' }).then(() => 'answered', (e) => e.code);
    const sockets = [];
    for (let i = 0; i < 1000; i++) {
      sockets.push(connect({ host: server, port: 3478, noDelay: true }).on('error', () => {}).resume());
      await once(sockets[i], 'connect');
    }
    const closed = sockets.map((socket) => new Promise((resolve) => socket.on('close', resolve)));
    // The header of a message of 4,000 bytes, and then a byte every second.
    const dribblers = sockets.slice(500);
    for (const socket of dribblers) socket.write(Buffer.from('00010fa02112a442'.padEnd(40, '0'), 'hex'));
    const dribble = setInterval(() => dribblers.forEach((socket) => socket.write('x')), 1000);

    const whileFull = await overTcp();
    let overUdp = 0;
    for (; overUdp < 100; overUdp++) await lookupEndpoint(server);
    const stillOpen = sockets.filter((socket) => !socket.destroyed).length;
    await Promise.all(closed);
    clearInterval(dribble);
    console.log(JSON.stringify({ whileFull, overUdp, stillOpen, afterwards: await overTcp() }));`,
  );
  expect(outcome).toEqual({
    whileFull: 'SOCKET_FAILED',
    overUdp: 100,
    stillOpen: 1000,
    afterwards: 'answered',
  });
});

describe.each(['--engine node', '--engine native', '--workers 2'])('with %s', (flags) => {
  // The NAT's filter would hide a wrong source, so the gateway asks, and tells whose answer it got.
  const sourcesOf = (lab: Lab, addresses: string[]) =>
    evaluate(
      lab,
      'gw',
      `import { createSocket } from 'node:dgram';
      import { once } from 'node:events';
      const request = Buffer.from('000100002112a442'.padEnd(40, '1'), 'hex');
      const sources = [];
      for (const address of ${JSON.stringify(addresses)}) {
        const socket = createSocket(address.includes(':') ? 'udp6' : 'udp4');
        const asking = setInterval(() => socket.send(request, 3478, address), 100);
        sources.push((await once(socket, 'message'))[1].address);
        clearInterval(asking);
        socket.close();
      }
      console.log(JSON.stringify(sources));`,
    );

  test('each answer leaves from the address asked, also from one that came later', async () => {
    const lab = await labForTest();
    await lab.sh(`
      ip netns exec gw nft delete table ip natlab
      ip -n gw addr add 2001:db8::1/64 dev outside nodad
      ip -n wan addr add 2001:db8::10/64 dev eth0 nodad
      ip -n wan addr add fe80::10/64 dev eth0 nodad`);
    const server = await serve(lab, `--family 4,6 --protocol udp,tcp ${flags}`);
    const first = [`${lab.net}.10`, `${lab.net}.13`, '2001:db8::10', 'fe80::10%outside'];
    expect(await sourcesOf(lab, first)).toEqual(first);

    const later = [`${lab.net}.30`, '2001:db8::30'];
    await lab.sh(`
      ip -n wan addr add ${later[0]}/24 dev eth0
      ip -n wan addr add ${later[1]}/64 dev eth0
      ip -n wan addr del ${first[1]}/24 dev eth0`);
    expect(await sourcesOf(lab, later)).toEqual(later);
    await server.waitFor(/"UDP 198.51.100.13:3478","msg":"address gone"/);
    const overTcp = `const { response } = await lookupEndpoint('${later[0]}', { protocol: 'tcp' });
      console.log(JSON.stringify(response.attributes.responseOrigin));`;
    expect(await evaluate(lab, 'gw', overTcp)).toMatchObject({ address: later[0], port: 3478 });
    expect(await server.stop()).toMatchObject({ code: 0 });
  });
});

test.each(['node', 'native'])(
  'the %s engine outlives requests that cannot be answered',
  async (engine) => {
    const lab = await labForTest();
    const server = await serve(lab, `--engine ${engine} --verbosity 2`);
    // One comes from port 0, and one from an address to which the server has no route.
    await lab.sh(`
    ip netns exec wan sysctl -qw net.ipv4.conf.{all,eth0}.rp_filter=0
    ip netns exec gw nft 'table ip odd { chain out { type filter hook postrouting priority 300
      udp dport 3478 ip daddr ${lab.net}.11 udp sport set 0
      udp dport 3478 ip daddr ${lab.net}.12 ip saddr set 203.0.113.9; }; }'`);
    const outcomes = await evaluate(
      lab,
      'lan',
      `const ask = (last, timeout) => lookupEndpoint('${lab.net}.' + last, { timeout }).then(() => 'answered', (e) => e.code);
    console.log(JSON.stringify([await ask(11, 1000), await ask(12, 1000), await ask(10, 30_000)]));`,
    );
    expect(outcomes).toEqual(['TIMEOUT', 'TIMEOUT', 'answered']);
    await server.waitFor(/source port 0 cannot be answered/);
    await server.waitFor(/"direction":"out","peer":"203.0.113.9:/);
  },
);
