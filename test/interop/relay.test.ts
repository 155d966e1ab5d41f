import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { projectPath, STUNMUX } from '../support/program.js';
import type { Host, Lab } from './lab.js';
import { labForTest } from './lab-for-test.js';
import { meterRelay } from './tone-phone.js';

const USER = { username: 'lab', credential: 'secret' };

async function startEcho(lab: Lab, host: Host, address: string) {
  const source = `
    const socket = require('node:dgram').createSocket('${address.includes(':') ? 'udp6' : 'udp4'}');
    socket.on('message', (packet, { address, port }) =>
      socket.send([packet, address, port].join(' '), port, address));
    socket.bind(4000, '${address}', () => console.log('ready'));`;
  await lab.spawn(host, [process.execPath, '-e', source]).waitFor(/ready/);
  return { address, port: 4000 };
}

function startClient(lab: Lab, host: Host, options: object, peer: object) {
  const script = projectPath('test/interop/call-scripts/relay-echo.mjs');
  const args = [{ ...USER, timeout: 20_000, ...options }, peer].map((one) => JSON.stringify(one));
  return lab.spawn(host, [process.execPath, script, ...args]);
}

describe('coturn relays', () => {
  test('over each transport, through its restart and our new address, and is left empty', async () => {
    const lab = await labForTest({ turn: true, mapping: 'apdm' });
    const peer = await startEcho(lab, 'wan', `${lab.net}.20`);
    const tls = { ca: readFileSync(lab.runFile('turn.crt'), 'utf8') };
    const ways = {
      udp: `turn:${lab.net}.14?transport=udp`,
      tcp: `turn:${lab.net}.14?transport=tcp`,
      tls: `turns:${lab.net}.14`,
    };
    const clients = Object.entries(ways).map(([protocol, urls]) => ({
      protocol,
      program: startClient(lab, 'lan', { urls, tls }, peer),
    }));
    const allHeard = (round: string) =>
      Promise.all(
        clients.map(({ protocol, program }) =>
          program.waitFor(new RegExp(`echo ${round} over ${protocol}`), 60_000).then(() => {
            program.stdout = '';
          }),
        ),
      );
    await allHeard('0');
    await lab.sh('stop_turn; start_turn --stale-nonce=1');
    await allHeard('[1-9]');
    await lab.sh(`readdress ${lab.net}.2`);
    await allHeard('[2-9]');

    // What our old address held stays until it expires.
    const { allocations } = await meterRelay(lab);
    const before = await allocations();
    for (const { program } of clients) expect(await program.stop()).toMatchObject({ code: 0 });
    await vi.waitFor(async () => expect(await allocations()).toBeLessThanOrEqual(before - 3), {
      timeout: 20_000,
      interval: 300,
    });
  });

  test('IPv6, also for an IPv4 client, and by way of a redirection', async () => {
    const lab = await labForTest({ turn: true });
    await lab.sh(`
      ip -n relay addr add 2001:db8::14/64 dev eth0 nodad
      ip -n wan addr add 2001:db8::20/64 dev eth0 nodad
      stop_turn; start_turn -L 2001:db8::14 -E 2001:db8::14`);
    lab.spawn('wan', [
      ...[
        'turnserver',
        '-n',
        '--no-cli',
        '--no-tls',
        '--no-dtls',
        '--log-file',
        'stdout',
        '-m',
        '1',
      ],
      ...['--pidfile', `${lab.dir}/pid`, '--userdb', `${lab.dir}/db`, '-L', `${lab.net}.21`],
      ...['--lt-cred-mech', '--realm', 'other', '--user', 'lab:secret'],
      ...['--alternate-server', `${lab.net}.14:3478`],
    ]);
    await lab.waitForUdp('wan', `${lab.net}.21:3478`);
    const peer = await startEcho(lab, 'wan', '2001:db8::20');
    const clients = [
      startClient(lab, 'wan', { urls: 'turn:[2001:db8::14]?transport=udp' }, peer),
      startClient(lab, 'wan', { urls: 'turn:[2001:db8::14]?transport=tcp' }, peer),
      startClient(lab, 'lan', { urls: `turn:${lab.net}.21`, family: 'IPv6' }, peer),
    ];
    for (const client of clients) expect((await client.waitFor(/echo (\d)/))[1]).toBe('0');
  });
});

describe('check --turn', () => {
  function checker(lab: Lab) {
    return (args: string[], secret = 'secret') =>
      lab.run('lan', [...STUNMUX, 'check', '--server', `${lab.net}.14`, ...args], {
        env: { STUNMUX_TURN_USER: 'lab', STUNMUX_TURN_SECRET: secret },
      });
  }
  const unwrapped = (text: string) => text.replace(/\s+/g, ' ');

  test('proves each transport, and names a wrong password, certificate or firewall', async () => {
    const lab = await labForTest({ turn: true, mapping: 'apdm' });
    const check = checker(lab);
    const relay = `${lab.net}.14`;
    const file = join(lab.dir, 'secret');
    writeFileSync(file, '\ufeffsecret\r\n');
    const all = ['--turn', relay, '--turn-ca', lab.runFile('turn.crt')];
    const good = await check([...all, '--turn-secret-file', file, '--json'], '');
    expect(JSON.parse(good.stdout).turn).toMatchObject(
      ['udp', 'tcp', 'tls'].map((transport) => ({
        transport,
        ok: true,
        reached_from_outside: true,
      })),
    );
    expect(good.code).toBe(0);

    const fails = async (outcome: ReturnType<typeof check>, cause: RegExp) => {
      const { code, stdout, stderr } = await outcome;
      expect(unwrapped(stdout)).toMatch(cause);
      expect(stdout + stderr).not.toMatch(/secret|hunter/);
      expect(code).toBe(1);
    };
    await fails(check(all, 'hunter2'), /^The relay does not work.*password is wrong/);
    await fails(check(['--turn', `turns:${relay}`]), /certificate is not trusted/);
    await fails(check(['--turn', `turns:${relay}:443`]), /Nothing listens on TCP port 443/);
    await lab.sh(`ip netns exec relay nft 'table ip firewall {
      chain in { type filter hook input priority filter; iifname eth0 udp dport 49152-65535 drop; }
    }'`);
    await fails(check(['--turn', `turn:${relay}`]), /range of UDP ports/);
    await lab.sh('stop_turn; start_turn --external-ip 10.1.1.1');
    await fails(check(['--turn', `turn:${relay}?transport=udp`]), /gives out 10\.1\.1\.1/);
  });

  test('with UDP blocked, names the port and proves TCP and TLS', async () => {
    const lab = await labForTest({ turn: true, 'block-udp': true });
    const args = ['--turn', `${lab.net}.14`, '--turn-ca', lab.runFile('turn.crt')];
    const { stdout } = await checker(lab)(args);
    expect(unwrapped(stdout)).toMatch(/^The relay works over TCP and TLS.*blocks UDP port 3478/);
  });
});
