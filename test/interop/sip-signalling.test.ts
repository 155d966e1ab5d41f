import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { type Program, projectPath } from '../support/program.js';
import { type Kamailio, startKamailio } from './kamailio.js';
import type { Host, Lab, LabOptions } from './lab.js';
import { labForTest } from './lab-for-test.js';

const PATIENCE = { timeout: 90_000 };
const tell = (program: Program, line: string) => program.child.stdin?.write(`${line}\n`);
const said = ({ stdout }: Program, pattern: RegExp) =>
  stdout.split('\n').filter((line) => pattern.test(line));

async function startPhone(lab: Lab, options: object, nameserver?: string) {
  const script = projectPath('test/sipjs/signalling/lab-phone.ts');
  const settings = { uri: 'alice@example.org', stunServers: [`${lab.net}.12`], ...options };
  const command = [process.execPath, '--import', 'tsx', script, JSON.stringify(settings)];
  const phone = lab.spawn('lan', command, { cwd: projectPath('.'), nameserver });
  const [, advertised] = await phone.waitFor(/^ready (\S+)\n/m, 60_000);
  return Object.assign(phone, { advertised });
}

/** A baresip that answers every call, and takes commands on stdin. */
async function startBaresip(lab: Lab, host: Host, listen: string, account: string) {
  const dir = mkdtempSync(join(lab.dir, 'baresip-'));
  const modules = ['stdio', 'g711'].map((name) => `module ${name}.so`);
  const apps = ['account', 'menu'].map((name) => `module_app ${name}.so`);
  const config = [
    'module_path /usr/lib/baresip/modules',
    `sip_listen ${listen}`,
    'call_max_calls 200',
  ];
  writeFileSync(join(dir, 'config'), [...config, ...modules, ...apps, ''].join('\n'));
  writeFileSync(join(dir, 'accounts'), `${account};answermode=auto\n`);
  const baresip = lab.spawn(host, ['stdbuf', '-oL', 'baresip', '-f', dir]);
  await baresip.waitFor(/baresip is ready/);
  return baresip;
}

const accountAt = (kamailio: Kamailio, user = 'alice') => ({
  uri: `${user}@${kamailio.address}`,
  password: kamailio.password,
});

/** Alice behind the NAT and baresip as Bob outside it, both registered at Kamailio. */
async function throughKamailio(nat: LabOptions, options: object = {}) {
  const lab = await labForTest({ coturn: true, ...nat });
  const kamailio = await startKamailio(lab);
  const account = `<sip:bob@${kamailio.address}>;auth_pass=${kamailio.password}`;
  const bob = await startBaresip(lab, 'wan', `${lab.net}.21:5070`, account);
  await kamailio.program.waitFor(/registered bob/);
  const alice = await startPhone(lab, { ...accountAt(kamailio), ...options });
  const dial = (user = 'alice') => tell(bob, `/dial sip:${user}@${kamailio.address}`);
  return { lab, kamailio, alice, bob, dial };
}

const bindingAt = (endpoint: string) => [`sip:alice@${endpoint};transport=udp`];

describe('after three idle mapping lifetimes', () => {
  const LIFETIME = 3;

  test.each(['eim', 'apdm'] as const)('a call rings behind %s', async (mapping) => {
    const { kamailio, alice, dial } = await throughKamailio(
      { mapping, lifetime: LIFETIME },
      { keepAliveInterval: 1000 },
    );
    await sleep(3 * LIFETIME * 1000);
    dial();
    await alice.waitFor(/^bye 200/m);
    expect(kamailio.registrations('alice')).toBe(1);
    expect(await kamailio.bindings('alice')).toEqual(bindingAt(alice.advertised));

    alice.child.stdin?.end();
    expect(await alice.exited).toMatchObject({ code: 0 });
    expect(await kamailio.bindings('alice')).toEqual([]);
  });

  test('none rings if the keep-alive is too slow', async () => {
    const { kamailio, alice, dial } = await throughKamailio(
      { lifetime: LIFETIME },
      { keepAliveInterval: 600_000 },
    );
    await sleep(3 * LIFETIME * 1000);
    dial();
    await kamailio.program.waitFor(/request INVITE.*request INVITE/s);
    await sleep(2000);
    expect(said(alice, /^ring/)).toEqual([]);
  });
});

describe.each([
  ['a re-INVITE notices', 'eim', {}],
  ['a re-INVITE notices', 'apdm', {}],
  ['the keep-alive notices', 'eim', {}],
  ['the keep-alive notices', 'apdm', { stunServers: [] }],
] as const)('when %s a new public address behind %s with %j', (who, mapping, options) => {
  const isReinviteFirst = who.includes('re-INVITE');

  test('the binding moves once, the call goes on, and the next one rings', async () => {
    const { lab, kamailio, alice, bob, dial } = await throughKamailio(
      { mapping },
      { keepAliveInterval: isReinviteFirst ? 600_000 : 2000, hangsUp: false, ...options },
    );
    dial();
    await bob.waitFor(/Call established/);
    await lab.sh('readdress $NET.2');
    const began = performance.now();
    if (isReinviteFirst) tell(alice, 'reinvite');
    const [, moved] = await alice.waitFor(/^registered (\S+\.2:\d+)\n/m);
    console.log(`registered again after ${Math.round(performance.now() - began)} ms`);

    if (!isReinviteFirst) tell(alice, 'reinvite');
    await alice.waitFor(/^reinvite 200/m);
    expect(kamailio.program.stderr).toContain(
      `INVITE from ${moved} via ${moved} contact <sip:alice@${moved};`,
    );
    tell(bob, '/hangup');
    await alice.waitFor(/^hung up on/m);
    dial();
    await expect.poll(() => said(alice, /^established/), PATIENCE).toHaveLength(2);
    await sleep(3000);
    expect(await kamailio.bindings('alice')).toEqual(bindingAt(moved));
    expect(kamailio.registrations('alice')).toBe(2);
  });
});

test('with a tenth of SIP packets lost, 50 calls each way complete, and 486s are acknowledged', async () => {
  const { lab, kamailio, alice, bob, dial } = await throughKamailio({});
  const carol = await startPhone(lab, { ...accountAt(kamailio, 'carol'), busy: true });
  await lab.sh(`ip netns exec gw nft -f - <<RULES
    table ip loss {
      chain forward {
        type filter hook forward priority filter;
        udp dport 5060 numgen inc mod 10 0 counter drop
        udp sport 5060 numgen inc mod 10 0 counter drop
      }
    }
RULES`);

  for (let call = 0; call < 50; call++) {
    tell(alice, `call sip:bob@${kamailio.address}`);
    dial();
    if (call % 5 === 0) tell(alice, `call sip:busy@${kamailio.address}`);
    if (call % 5 === 1) dial('carol');
    await sleep(100);
  }
  await expect.poll(() => said(alice, /^bye 200/), PATIENCE).toHaveLength(100);
  expect(said(alice, /^invite 200/)).toHaveLength(50);
  const rings = said(alice, /^ring/);
  expect([rings.length, new Set(rings).size]).toEqual([50, 50]);
  expect(said(bob, /answering call/)).toHaveLength(50);

  // A call to "busy" is acknowledged for its challenge first, and with CSeq 2 for its 486.
  const distinct = (text: string, pattern: RegExp) => new Set(text.match(pattern)).size;
  const ours = () => distinct(kamailio.program.stderr, /busy acknowledged \S+ 2$/gm);
  const theirs = () => distinct(carol.stderr, /^received SIP.*"ACK .*/gm);
  await expect.poll(() => [ours(), theirs()], PATIENCE).toEqual([10, 10]);
  expect(said(alice, /^invite 486/)).toHaveLength(10);
  expect(said(carol, /^ring/)).toHaveLength(10);

  const counters = (await lab.sh('ip netns exec gw nft list table ip loss')).match(
    /(?<=packets )\d+/g,
  );
  console.log(`packets dropped, out and in: ${counters}`);
  expect(Math.min(...(counters ?? []).map(Number))).toBeGreaterThan(10);
});

test('direct calls reach the internet and the same LAN, and the peer can hang up', async () => {
  const lab = await labForTest({ coturn: true, lifetime: 3 });
  const alice = await startPhone(lab, { hangsUp: false, keepAliveInterval: 1000 });
  const peers = [['wan', `${lab.net}.21`, 5000] as const, ['lan', '10.77.0.3', 0] as const];
  for (const [host, address, silence] of peers) {
    const bob = await startBaresip(lab, host, `${address}:5070`, `<sip:bob@${address}>;regint=0`);
    alice.stdout = '';
    tell(alice, `call sip:bob@${address}:5070`);
    await bob.waitFor(/Call established/);
    await sleep(silence);
    tell(bob, '/hangup');
    await alice.waitFor(/^hung up on/m);
    expect(said(alice, /^invite/)).toEqual(['invite 200']);
  }
});

test('the registrar is found by SRV, past a dead server and with STUN dead', async () => {
  const lab = await labForTest();
  const { net } = lab;
  const kamailio = await startKamailio(lab, { port: 5080, domain: 'example.org' });
  lab.spawn('wan', [
    ...['dnsmasq', '-d', '-C', '/dev/null', '--no-resolv', '--no-hosts', '-z', '-a', `${net}.13`],
    '--srv-host=_sip._udp.example.org,dead.example.org,5060,1',
    '--srv-host=_sip._udp.example.org,live.example.org,5080,2',
    `--host-record=dead.example.org,${net}.21`,
    `--host-record=live.example.org,${net}.20`,
  ]);
  await lab.waitForUdp('wan', `${net}.13:53`);
  const alice = await startPhone(lab, { password: kamailio.password }, `${net}.13`);
  console.log(said(alice, /^started/)[0]);
  expect(alice.advertised).toContain(`${lab.public}:`);
  expect(await kamailio.bindings('alice')).toEqual(bindingAt(alice.advertised));
});

test('over IPv6 a phone registers and is called, and a wrong password is named', async () => {
  const lab = await labForTest();
  await lab.sh('for last in 2 7; do ip -n lan addr add 2001:db8::$last/64 dev eth0 nodad; done');
  const kamailio = await startKamailio(lab, { host: 'lan', address: '2001:db8::7' });
  const phoneFor = (user: string, password = kamailio.password) =>
    startPhone(lab, {
      uri: `${user}@[2001:db8::7]`,
      password,
      stunServers: [],
      localAddress: '2001:db8::2',
      hangsUp: user === 'alice',
    });
  const [alice, bob, eve] = await Promise.all([
    phoneFor('alice'),
    phoneFor('bob'),
    phoneFor('eve', 'guess'),
  ]);
  tell(bob, 'call sip:alice@[2001:db8::7]');
  await alice.waitFor(/^bye 200/m);
  expect(await kamailio.bindings('alice')).toEqual(bindingAt(alice.advertised));
  expect(said(eve, /^failed/)).toEqual(['failed AUTH_FAILED']);
});

test('malformed SIP gets a 400 or is dropped, and the next call works', async () => {
  const { lab, alice, dial } = await throughKamailio({ filtering: 'eif' });
  const sender = `
    const [address, port] = process.argv[1].split(':');
    const socket = require('node:dgram').createSocket('udp4');
    socket.on('message', (packet) => console.log(String(packet).split('\\r')[0]));
    const invite = (...more) => ['INVITE sip:alice@x SIP/2.0', 'Via: SIP/2.0/UDP x;branch=z9hG4bK1;rport',
      'From: <sip:x@x>;tag=1', 'To: <sip:alice@x>', 'Call-ID: 1', 'CSeq: 1 INVITE', ...more].join('\\r\\n');
    for (const packet of [Buffer.alloc(20000, 0xff), 'INVITE', invite(), invite('', ''),
      invite('Contact: <sip:x@x>', 'CSeq: 2 BYE', '', ''), invite('Content-Length: 99', '', '')])
      socket.send(packet, Number(port), address);`;
  const stranger = lab.spawn('wan', [process.execPath, '-e', sender, alice.advertised]);
  await stranger.waitFor(/Content-Length.*\n/);
  expect(said(stranger, /^SIP/).map((line) => line.split(' ')[1])).toEqual(Array(4).fill('400'));
  dial();
  await alice.waitFor(/^bye 200/m);
  expect(said(alice, /^ring/)).toHaveLength(1);
});
