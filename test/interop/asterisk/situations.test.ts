import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { FORMAT_1, INCLUDE } from '../../asterisk/format-1.js';
import { Pbx, transport } from '../../asterisk/pbx.js';
import { type Kamailio, startKamailio } from '../kamailio.js';
import { Lab } from '../lab.js';
import { hasAsterisk } from '../real-asterisk.js';
import {
  forward,
  OWN,
  read,
  realSite,
  registration,
  type Site,
  standInSite,
  stunmux,
  TRANSPORTS,
  trunk,
} from './site.js';

const [FIRST, SECOND] = ['198.51.100.1', '198.51.100.2'];
const [PRIVATE, PUBLIC, MOVED] = [OWN, FIRST, SECOND].map((one) => ({ contact: one, media: one }));
const DUAL_STACK = TRANSPORTS + transport('six', '[::]:5066');
const RELOAD = 'module reload res_pjsip.so';
const SOON = { timeout: 30_000, interval: 200 };

let lab: Lab;
let provider: Kamailio | undefined;
let user = '';

beforeAll(async () => {
  lab = await Lab.start({ coturn: true, masquerade: true });
  await forward(lab, '5060-5062');
  await lab.sh('ip -n gw addr add 192.168.50.7/32 dev lo; ip -n gw addr add 100.100.1.7/32 dev lo');
  if (hasAsterisk) provider = await startKamailio(lab);
});
afterAll(() => lab.close());
beforeEach(async ({ task }) => {
  user = `pbx${task.id.replace(/\W/g, '')}`;
  await lab.sh('readdress $NET.1');
});

function spawn(site: Site, ...flags: string[]) {
  return stunmux(lab, site, ['externip', '--server', `${lab.net}.12`, ...flags]);
}

/** What a successful run tells. */
async function externip(site: Site, ...flags: string[]) {
  const { code, stderr } = await spawn(site, ...flags).exited;
  expect(code, stderr).toBe(0);
  return stderr;
}

describe.each([
  ['the stand-in', standInSite, true],
  ['a real Asterisk (needs ASTERISK_PREFIX)', realSite, hasAsterisk],
])('%s', (_, siteOf, isPresent) => {
  beforeEach(({ skip }) => skip(!isPresent));

  async function started(pjsip: string, files: Record<string, string> = {}) {
    const site = siteOf(lab, { 'pjsip.conf': pjsip, ...files }, provider);
    await site.start();
    return site;
  }

  /** Booted with the first address, and registered. */
  async function registered() {
    const site = siteOf(lab, { 'pjsip.conf': TRANSPORTS + registration(user) + trunk() }, provider);
    expect(await externip(site)).toContain('Asterisk is not running');
    await site.start();
    await expect.poll(() => site.bindings(user), SOON).toEqual([FIRST]);
    return site;
  }

  test('a new address leaves the provider one binding, and the same one touches nothing', async () => {
    const site = await registered();
    await lab.sh('readdress $NET.2');
    expect(await externip(site)).toMatch(
      /now has 198.51.100.2.*\[provider\] has registered again/s,
    );
    expect(await site.bindings(user)).toEqual([SECOND]);
    expect(await site.invite('outside')).toEqual(MOVED);
    expect(await externip(site)).toBe(
      `stunmux: the files are up to date.\nstunmux: res_pjsip has ${SECOND} already.\n`,
    );
  });

  test('with --no-register the old binding stays, and registering alone adds to it', async () => {
    const site = await registered();
    await lab.sh('readdress $NET.2');
    await externip(site, '--no-register');
    expect([await site.invite('outside'), await site.bindings(user)]).toEqual([MOVED, [FIRST]]);
    await site.cli('pjsip send register *all');
    await expect
      .poll(async () => (await site.bindings(user)).sort(), SOON)
      .toEqual([FIRST, SECOND]);
  });

  test('after a kill with the trunks unregistered, the next run registers them', async () => {
    const site = await registered();
    await lab.sh('readdress $NET.2');
    const killer = new Pbx({});
    killer.program(
      `case "$*" in *reload*) kill -9 $PPID ;; *) PATH='${site.env.PATH}' exec asterisk "$@" ;; esac`,
    );
    const args = ['externip', '--address', SECOND];
    const env = { PATH: `${killer.directory}:${site.env.PATH}` };
    expect((await stunmux(lab, site, args, env).exited).signal).toBe('SIGKILL');
    expect(await site.bindings(user)).toEqual([]);
    await externip(site);
    expect(await site.bindings(user)).toEqual([SECOND]);
  });

  test("a local_net without the host's own address gets its network", async () => {
    const byHand = `local_net=192.168.50.0/24\nexternal_media_address=${FIRST}\n`;
    const site = await started(transport('udp', '0.0.0.0', byHand) + trunk());
    expect(await site.invite('outside')).toEqual(PRIVATE);
    expect(await externip(site)).toMatch(/local_net of \[udp\] lacks .*10.77.0.0\/24 is added/);
    expect(await site.invite('outside')).toEqual(PUBLIC);
    expect([await site.invite('lan'), await site.invite('routed')]).toEqual([PRIVATE, PRIVATE]);
  });

  test('private networks are local, a tailnet if the host is on it, or what --local-net says', async () => {
    const site = await started(TRANSPORTS + trunk());
    const answers = async () => {
      const all = [];
      for (const peer of ['outside', 'lan', 'routed', 'tailnet'] as const)
        all.push(await site.invite(peer));
      return all;
    };
    await externip(site);
    expect(await answers()).toEqual([PUBLIC, PRIVATE, PRIVATE, PUBLIC]);

    await lab.sh('ip -n lan addr add 100.100.1.2/32 dev eth0');
    onTestFinished(async () => void (await lab.sh('ip -n lan addr del 100.100.1.2/32 dev eth0')));
    await externip(site);
    expect(await answers()).toEqual([PUBLIC, PRIVATE, PRIVATE, PRIVATE]);

    // The files are right before Asterisk is, so only reading back shows the difference.
    await externip(site, '--local-net', '10.77.0.0/24', '--no-reload');
    await externip(site, '--local-net', '10.77.0.0/24');
    expect(await answers()).toEqual([PUBLIC, PRIVATE, PUBLIC, PUBLIC]);
  });

  test('without res_pjsip_nat nothing is rewritten, and a warning says so', async () => {
    const modules = '[modules]\nautoload=yes\nnoload => res_pjsip_nat.so\n';
    const site = await started(TRANSPORTS + trunk(), { 'modules.conf': modules });
    expect(await externip(site)).toMatch(/warning: res_pjsip_nat.so is not running.*module load/);
    expect(await site.invite('outside')).toEqual(PRIVATE);
  });

  test("an endpoint's media_address wins only outside local_net, and then gets a warning", async () => {
    const site = await started(TRANSPORTS + trunk('media_address=10.77.0.3'));
    expect(await externip(site)).not.toContain('warning');
    expect(await site.invite('outside')).toEqual(PUBLIC);
    site.write('pjsip.conf', read(site, 'pjsip.conf').replace('=10.77.0.3', '=192.0.2.77'));
    await site.cli(RELOAD);
    expect(await externip(site)).toContain('[trunk] has media_address=192.0.2.77');
    expect(await site.invite('outside')).toEqual({ ...PUBLIC, media: '192.0.2.77' });
  });

  test('a renamed transport costs the others their address only in format 1', async () => {
    const renamed = DUAL_STACK.replace('[udp]', '[renamed]') + trunk() + INCLUDE;
    const site = await started(renamed, { 'pjsip_stunmux.conf': FORMAT_1 });
    expect(await site.invite('outside', 'second')).toEqual(PRIVATE);

    site.write('pjsip.conf', DUAL_STACK + trunk() + INCLUDE);
    await externip(site, '--no-reload');
    site.write('pjsip.conf', renamed);
    await site.start();
    expect(await site.invite('outside', 'second')).toEqual(PUBLIC);
  });

  test('UpdateConfig harms no object, and the next run brings the address back', async () => {
    const site = await started(TRANSPORTS + trunk());
    await externip(site);
    await site.updateConfig();
    await site.start();
    expect(await site.invite('outside')).toEqual(PRIVATE);
    expect(await externip(site)).toContain('UpdateConfig has rewritten');
    expect(await site.invite('outside')).toEqual(PUBLIC);
  });

  test.each([
    ['whole', false],
    ['after UpdateConfig', true],
  ])('format 1 migrates with both families, %s', async (_, isMangled) => {
    const site = await started(DUAL_STACK + trunk() + INCLUDE, { 'pjsip_stunmux.conf': FORMAT_1 });
    if (isMangled) {
      await site.updateConfig();
      await site.start();
    }
    expect(await site.invite('outside')).toEqual(isMangled ? { status: 401 } : PUBLIC);
    const own = read(site, 'pjsip.conf');
    await externip(site);
    expect(await site.invite('outside', 'second')).toEqual(PUBLIC);
    expect(await site.cli('pjsip show transport six')).toMatch(/media_address +: 2001:db8::1\n/);
    expect(read(site, 'pjsip_stunmux.conf')).toContain('format 2');
    expect(read(site, 'pjsip.conf')).toBe(own);
  });

  test('--watch repairs files and an Asterisk that have drifted', async () => {
    const site = await started(TRANSPORTS + trunk());
    const watch = spawn(site, '--watch', '--interval', '300ms');
    const reloads = (count: number) =>
      watch.waitFor(new RegExp(`(reloaded res_pjsip[^]*){${count}}`));
    await reloads(1);

    await site.updateConfig();
    await reloads(2);

    // Asterisk alone: it reads files that are right again before the next interval.
    watch.child.kill('SIGSTOP');
    const right = read(site, 'pjsip_stunmux.conf');
    site.write('pjsip_stunmux.conf', '');
    await site.cli(RELOAD);
    site.write('pjsip_stunmux.conf', right);
    expect(await site.invite('outside')).toEqual(PRIVATE);
    watch.child.kill('SIGCONT');
    await reloads(3);
    expect(await site.invite('outside')).toEqual(PUBLIC);
    expect((await watch.stop()).code).toBe(0);
  });

  test('--ami reloads, reads back and registers, with no asterisk program', async () => {
    const site = await registered();
    await lab.sh('readdress $NET.2');
    const told = await externip(site, '--ami', `admin@${OWN}`, '--local-net', '10.77.0.0/24');
    expect(told).toContain(`now has ${SECOND}`);
    expect([await site.invite('outside'), await site.invite('lan')]).toEqual([MOVED, PRIVATE]);
    expect(await site.bindings(user)).toEqual([SECOND]);
  });

  test('--ami names a wrong secret and a missing permission', async () => {
    const site = await started(TRANSPORTS);
    const args = ['externip', '--address', FIRST, '--ami'];
    const env = { STUNMUX_AMI_SECRET: 'hunter2' };
    const wrong = await stunmux(lab, site, [...args, 'admin@localhost'], env).exited;
    expect(wrong).toMatchObject({ code: 1, stderr: expect.stringContaining('refused the login') });
    expect(wrong.stderr).not.toContain('hunter2');
    const weak = await stunmux(lab, site, [...args, 'weak@localhost']).exited;
    expect(weak).toMatchObject({ code: 1, stderr: expect.stringContaining('write=command') });
  });
});

describe.skipIf(!hasAsterisk)('a real Asterisk alone (needs ASTERISK_PREFIX)', () => {
  test('the reload waits for a provider that is slow to answer', async () => {
    const pjsip = TRANSPORTS + registration(user) + trunk();
    const site = realSite(lab, { 'pjsip.conf': pjsip }, provider);
    await site.start();
    await expect.poll(() => site.bindings(user), SOON).toEqual([OWN]);
    await lab.sh(`ip netns exec gw nft 'add table ip outage
      add chain ip outage lose { type filter hook forward priority 0; }
      add rule ip outage lose udp dport 5060 drop'`);
    const run = spawn(site, '--timeout', '30s');
    await expect.poll(() => site.cli('pjsip show registrations'), SOON).toContain('Unregistered');
    await lab.sh('sleep 1.2; ip netns exec gw nft delete table ip outage');
    expect((await run.exited).stderr).not.toContain('warning');
    expect(await site.bindings(user)).toEqual([FIRST]);
  });

  test('--ami-ca speaks TLS, and --ami-tls refuses an unknown certificate', async () => {
    const site = realSite(lab, { 'pjsip.conf': TRANSPORTS });
    const [key, cert] = ['ami.key', 'ami.crt'].map((name) => join(site.directory, name));
    await lab.sh(`openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost \
      -keyout ${key} -out ${cert}`);
    const tls = `[general]\ntlsenable=yes\ntlsbindaddr=127.0.0.1:5039\ntlscertfile=${cert}\ntlsprivatekey=${key}`;
    site.write('manager.conf', read(site, 'manager.conf').replace('[general]', tls));
    await site.start();
    const refused = await spawn(site, '--ami', 'admin@localhost', '--ami-tls').exited;
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('certificate') });
    expect(await externip(site, '--ami', 'admin@localhost', '--ami-ca', cert)).toContain('now has');
  });
});

test('the format 1 sample is what the release writes', async ({ skip }) => {
  const released = process.env.STUNMUX_RELEASED;
  skip(!released, 'set STUNMUX_RELEASED to a built checkout of the release');
  const pbx = new Pbx({ 'pjsip.conf': DUAL_STACK });
  const script = `const { applyPlan, planExternalAddress } = await import('stunmux/asterisk');
    for (const address of ['${FIRST}', '2001:db8::1']) {
      await applyPlan(await planExternalAddress({ directory: process.argv[1], address }), { reload: false });
    }`;
  const node = [process.execPath, '--input-type=module', '-e', script, pbx.directory];
  await lab.run('lan', node, { cwd: released });
  expect(pbx.read('pjsip_stunmux.conf')).toBe(FORMAT_1);
});
