import { expect, test } from 'vitest';
import { column, Pbx, transport } from '../../asterisk/pbx.js';
import { UNTIDY, untidyMedia } from '../../asterisk/untidy.js';
import { STUNMUX } from '../../support/program.js';
import type { Lab } from '../lab.js';
import { labForTest } from '../lab-for-test.js';
import { forward } from './site.js';

const MEDIA = 'external_media_address';
const PRIVATE = ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16'];

function externip(lab: Lab, pbx: Pbx, ...flags: string[]) {
  const options = ['--server', `${lab.net}.10`, '--asterisk-dir', pbx.directory, ...flags];
  return lab.spawn('lan', [...STUNMUX, 'externip', ...options], { env: pbx.env });
}

function expectRunningWith(pbx: Pbx, address: string) {
  expect(column(pbx.running(), MEDIA)).toEqual(untidyMedia(address));
  expect(column(pbx.running(), 'external_signaling_address')).toEqual({
    ...untidyMedia(address),
    tls: undefined,
  });
  expect(pbx.running('chan_sip').general.externaddr).toBe(address);
}

test('the right transports get the address at start-up, and follow it from run to run', async () => {
  const lab = await labForTest({ coturn: true });
  const pbx = new Pbx(UNTIDY);

  const atBoot = await externip(lab, pbx).exited;
  expect(atBoot).toMatchObject({ code: 0, stdout: `${lab.public}\n` });
  expect(atBoot.stderr).toContain('Asterisk is not running');
  pbx.start();
  expectRunningWith(pbx, lab.public);
  expect(pbx.running().udp.local_net).toEqual(PRIVATE);
  expect(pbx.running().trunk.local_net).toEqual(['192.168.7.0/24', '10.77.0.0/24']);
  expect(pbx.running('chan_sip').general.localnet).toEqual(PRIVATE);

  const [files, reloads] = [pbx.files(), pbx.reloads()];
  expect((await externip(lab, pbx).exited).code).toBe(0);
  expect([pbx.files(), pbx.reloads()]).toEqual([files, reloads]);

  await lab.sh('readdress $NET.2');
  expect((await externip(lab, pbx).exited).code).toBe(0);
  expectRunningWith(pbx, `${lab.net}.2`);
  expect(pbx.read('pjsip.conf')).toBe(files['pjsip.conf']);

  const lastGood = pbx.files();
  await lab.sh('ip -n gw link set outside down');
  expect(await externip(lab, pbx, '--timeout', '1s').exited).toMatchObject({ code: 1, stdout: '' });
  expect(pbx.files()).toEqual(lastGood);
});

test('--watch follows the address, and tries again when Asterisk ignores a reload', async () => {
  const lab = await labForTest({ coturn: true });
  const pbx = new Pbx(UNTIDY);
  pbx.start();
  const watcher = externip(lab, pbx, '--watch', '--interval', '500ms');
  const reloaded = (module: string, address: string) =>
    watcher.waitFor(new RegExp(`reloaded ${module}, which now has ${address}\\.`), 90_000);

  await reloaded('chan_sip', lab.public);
  expectRunningWith(pbx, lab.public);

  await lab.sh('readdress $NET.2');
  await reloaded('chan_sip', `${lab.net}.2`);
  expectRunningWith(pbx, `${lab.net}.2`);
  expect(pbx.reloads()).toHaveLength(4);

  pbx.failReloads('ignored');
  await lab.sh('readdress $NET.3');
  await watcher.waitFor(/has not taken them up/, 90_000);
  await reloaded('res_pjsip', `${lab.net}.3`);
  expectRunningWith(pbx, `${lab.net}.3`);
  expect((await watcher.stop()).code).toBe(0);
});

test.each([
  ['changes ports', { mapping: 'eim' }, true],
  ['has a port for each peer', { mapping: 'apdm' }, true],
  ['keeps ports', { masquerade: true }, false],
] as const)('behind a NAT that %s', async (_, nat, warns) => {
  const lab = await labForTest({ coturn: true, ...nat });
  const { code, stderr } = await externip(lab, new Pbx(UNTIDY), '--no-reload').exited;
  expect(code).toBe(0);
  expect(/Forward (.*) to this host/.exec(stderr)?.[1]).toBe(
    warns ? 'UDP 5070, 5160 and 12000-12999, and TCP 5060 and 5061' : undefined,
  );
  expect(stderr).toContain('The RTP range, UDP 12000-12999, is closed from outside');
});

test('with the RTP range forwarded, a NAT that changes ports gets no warning', async () => {
  const lab = await labForTest({ coturn: true });
  await forward(lab, '12000-12999');
  const { stderr } = await externip(lab, new Pbx(UNTIDY), '--no-reload').exited;
  expect(stderr).not.toMatch(/forward/i);
});

test("behind a provider's NAT it warns, and still sets the address", async () => {
  const lab = await labForTest({ coturn: true, masquerade: true });
  await lab.sh(`
    ip -n gw addr add 100.64.0.1/24 dev inside
    ip -n lan addr flush dev eth0
    ip -n lan addr add 100.64.0.2/24 dev eth0
    ip -n lan route add default via 100.64.0.1`);
  const pbx = new Pbx({ 'pjsip.conf': transport('udp') });
  const { code, stderr } = await externip(lab, pbx, '--no-reload').exited;
  expect(code).toBe(0);
  expect(stderr).toContain('CGNAT');
  expect(pbx.onDisk().udp).toMatchObject({
    [MEDIA]: lab.public,
    local_net: [...PRIVATE, '100.64.0.0/10'],
  });
});

test('local_net is found on a link that carries packets before Node lists it', async () => {
  const lab = await labForTest({ coturn: true, masquerade: true });
  await lab.sh(`
    ip -n lan link set eth0 down mode dormant
    ip -n lan link set eth0 up
    ip -n lan route add default via 10.77.0.1`);
  const pbx = new Pbx({ 'pjsip.conf': transport('udp', '0.0.0.0', 'local_net=192.168.7.0/24\n') });
  const listed = await lab.run('lan', [process.execPath, '-p', 'os.networkInterfaces().eth0']);
  expect(listed.stdout).toBe('undefined\n');
  expect((await externip(lab, pbx, '--no-reload').exited).code).toBe(0);
  expect(pbx.onDisk().udp.local_net).toEqual(['192.168.7.0/24', '10.77.0.0/24']);
});
