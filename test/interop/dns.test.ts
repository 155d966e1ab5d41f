import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { projectPath, STUNMUX } from '../support/program.js';
import { startBaresip } from './baresip.js';
import { Dnsmasq } from './dnsmasq.js';
import { startKamailio } from './kamailio.js';
import { Lab } from './lab.js';

/** For each line of input, asks example.test by a new socket and prints which server answered. */
const ASKER = `
  import { createInterface } from 'node:readline';
  import { lookupEndpoint } from 'stunmux';
  for await (const _ of createInterface(process.stdin)) {
    const asking = lookupEndpoint('example.test', { family: 'IPv4' });
    console.log(await asking.then(({ server }) => server.address, ({ message }) => message));
  }`;

let lab: Lab;
let nameserver: string;

/** The domain's own address is a STUN server too, so that taking it for the service would show. */
const zone = (stun: number) => ({
  hosts: {
    'sip.example.test': [`${lab.net}.20`],
    'example.test': [`${lab.net}.10`],
    'stun.example.test': [`${lab.net}.${stun}`],
  },
  srv: {
    '_stun._udp.example.test': [{ name: 'stun.example.test', port: 3478 }],
    '_sip._udp.example.test': [{ name: 'sip.example.test', port: 5060 }],
  },
});

beforeAll(async () => {
  lab = await Lab.start({ coturn: true });
  nameserver = (await Dnsmasq.start(lab, zone(12))).address;
});
afterAll(() => lab.close());

function startAsker(server = nameserver) {
  const command = [process.execPath, '--input-type=module', '--eval', ASKER];
  const program = lab.spawn('lan', command, { nameserver: server, cwd: projectPath('') });
  return async () => {
    program.stdout = '';
    program.child.stdin?.write('\n');
    return (await program.waitFor(/.+(?=\n)/))[0];
  };
}

/** Has the gateway drop the DNS queries that `match` selects, for as long as `work` runs. */
async function dropping<T>(match: string, work: () => Promise<T>) {
  await lab.sh(`
    ip netns exec gw nft add table ip dns
    ip netns exec gw nft add chain ip dns forward '{ type filter hook forward priority filter; }'
    ip netns exec gw nft add rule ip dns forward udp dport 53 ${match} drop`);
  return work().finally(() => lab.sh('ip netns exec gw nft delete table ip dns'));
}

/** The name in the query starts with `_`. */
const SRV = '@th,168,8 0x5f';

test('a lost SRV query is sent again, and not taken for "no records"', async () => {
  expect(await dropping(`${SRV} numgen inc mod 1000 == 0`, startAsker())).toBe(`${lab.net}.12`);
});

test('the last answer serves while DNS is silent', async () => {
  const ask = startAsker();
  expect(await ask()).toBe(`${lab.net}.12`);
  expect(await dropping('', ask)).toBe(`${lab.net}.12`);
  expect(await dropping(SRV, ask)).toBe(`${lab.net}.12`);
});

test('a new name server is used at once, and one that has stopped costs nothing', async () => {
  const old = await Dnsmasq.start(lab, zone(13), `${lab.net}.20`);
  const ask = startAsker(old.address);
  expect(await ask()).toBe(`${lab.net}.13`);
  await old.stop();
  expect(await ask()).toBe(`${lab.net}.13`);
  writeFileSync(join(lab.dir, `resolv-${old.address}.conf`), `nameserver ${nameserver}\n`);
  await expect.poll(ask, { timeout: 10_000 }).toBe(`${lab.net}.12`);
});

test('the check and externip say when DNS was the cause', async () => {
  const stunmux = (...args: string[]) =>
    lab.run('lan', [...STUNMUX, ...args, '--server', 'example.test', '--family', '4'], {
      nameserver,
    });
  const warnings = async (...flags: string[]) =>
    JSON.parse((await stunmux('check', '--json', ...flags)).stdout).warnings;
  expect(await warnings()).not.toContain('dns_failed');
  await dropping(SRV, async () => {
    const found = await warnings('--timeout', '20s');
    expect(found).toContain('dns_failed');
    expect(found).not.toContain('all_probes_failed');
  });
  await dropping('', async () => {
    expect(await warnings('--timeout', '500ms')).toContain('dns_failed');
    expect((await stunmux('externip', '--timeout', '500ms')).stderr).toContain(
      'DNS gave no answer',
    );
  });
});

test('a registered phone is heard while DNS is down, and never calls the web host', async () => {
  const registrar = await startKamailio(lab, { domain: 'example.test' });
  await startBaresip(lab, { registrar, seconds: 5 });
  await lab.sh(`
    ip netns exec wan nft add table ip web
    ip netns exec wan nft add chain ip web input '{ type filter hook input priority filter; }'
    ip netns exec wan nft add rule ip web input ip daddr $NET.10 th dport 5060 counter`);
  const account = { uri: 'alice@example.test', password: registrar.password };
  const phone = { ...account, stunServers: ['example.test'], gateway: false };
  const script = projectPath('test/interop/call-scripts/calls-on-demand.mjs');
  const settings = JSON.stringify({ phone, target: 'bob' });
  const alice = lab.spawn('lan', [process.execPath, script, settings], { nameserver });
  await alice.waitFor(/^registered$/m);
  const heardOf = async (calls: number) => {
    alice.stdout = '';
    alice.child.stdin?.write(`${calls}\n`);
    return Number((await alice.waitFor(/^heard (\d+)$/m, 90_000))[1]);
  };

  expect(await dropping(SRV, () => heardOf(2)), alice.stderr).toBe(2);
  expect(await dropping('', () => heardOf(20)), alice.stderr).toBe(20);
  expect(alice.stderr).toContain('DNS failed');
  expect(await lab.sh('ip netns exec wan nft list table ip web')).toContain('packets 0 ');
});
