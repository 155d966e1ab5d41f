import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import type { Finding } from '../../../lib/findings/finding.js';
import { transport } from '../../asterisk/pbx.js';
import { STUNMUX } from '../../support/program.js';
import { secondsOfTone } from '../../support/tone.js';
import { BARESIP_TONE, startBaresip } from '../baresip.js';
import { Lab } from '../lab.js';
import { hasAsterisk } from '../real-asterisk.js';
import { forward, OWN, read, realSite, type Site, standInSite, stunmux, trunk } from './site.js';

const PUBLIC = '198.51.100.1';
const external = (address: string) =>
  `external_media_address=${address}\nexternal_signaling_address=${address}\n`;
const RIGHT = `${external(PUBLIC)}local_net=10.77.0.0/24\n`;
const FOR_NAT = 'rtp_symmetric=yes\nrewrite_contact=yes\ndirect_media=no\n';
const FILES = {
  'rtp.conf': '[general]\nrtpstart=10000\nrtpend=10099\n',
  'extensions.conf': `[in]
exten => echo,1,Answer()
same => n,Echo()
exten => desk,1,Answer(300)
same => n,Dial(PJSIP/trunk/sip:bob@10.77.0.3:5070)
`,
};

let lab: Lab;
beforeAll(async () => {
  lab = await Lab.start({ coturn: true, masquerade: true, far: 'eim/apdf' });
  // Direct media gets through a NAT that keeps the phone's ports.
  await lab.sh(`ip netns exec gw nft 'add table ip desk
    add chain ip desk outbound { type nat hook postrouting priority srcnat - 5; }
    add rule ip desk outbound oifname outside udp sport != { 5060, 10000-10099 } udp dport != 3478-3479 masquerade random'`);
});
afterAll(() => lab.close());

async function forwardOnly(...ports: string[]) {
  await lab.sh("ip netns exec gw nft 'add table ip forwards; flush table ip forwards'");
  await lab.sh('ip netns exec gw conntrack -F');
  for (const range of ports) await forward(lab, range);
}
beforeEach(() => forwardOnly('5060', '10000-10099'));

async function diagnose(site: Site, ...flags: string[]) {
  const server = flags.includes('--server') ? [] : ['--server', `${lab.net}.10`];
  const outcome = await stunmux(lab, site, ['diagnose', '--json', ...server, ...flags]).exited;
  expect(outcome.stderr).toBe('');
  return { code: outcome.code, findings: JSON.parse(outcome.stdout).findings as Finding[] };
}

/** Does what a fix says, taking every setting, range and command from its words. */
async function follow(site: Site, fix: string) {
  const edit = (from: string | RegExp, to: string) =>
    site.write('pjsip.conf', read(site, 'pjsip.conf').replace(from, to));
  const [line] = fix.split('\n');
  const settings = `${line.match(/\w+=[\w./]*\w/g)?.join('\n')}\n`;
  const [verb, what] = line.split(' ');
  if (verb === 'Forward') await forward(lab, /UDP (\S+)/.exec(line)[1]);
  if (verb === 'Remove') edit(new RegExp(`^${what}=.*`, 'm'), '');
  if (verb === 'On') edit(/^local_net=.*/m, settings);
  if (verb === 'Add') edit(/^bind=.*\n/m, `$&${settings}`);
  if (verb === 'Set') edit('[trunk]\ntype=identify', `${settings}$&`);
  const [, command] = /"(.*?)"/.exec(line) ?? [];
  if (command?.startsWith('module')) await site.cli(command);
  else if (command) {
    const words = command.split(' ').slice(1);
    expect((await lab.run('lan', [...STUNMUX, ...words], { env: site.env })).code).toBe(0);
  }
}

interface SetUp {
  cause: string;
  says: string;
  severity?: string;
  settings?: string;
  endpoint?: string;
  files?: Record<string, string>;
  forwards?: string[];
  /** Where the caller is, and whom it calls. */
  call?: { from?: 'farlan'; to?: 'desk' };
}

const BROKEN: Record<string, SetUp> = {
  'no external address': {
    settings: '',
    cause: 'private-address',
    says: 'lacks external_media_address',
  },
  'an old address': {
    settings: RIGHT.replaceAll(PUBLIC, '198.51.100.99'),
    cause: 'wrong-public-address',
    says: `but the public address is ${PUBLIC}`,
  },
  "a local_net without Asterisk's address": {
    settings: `${external(PUBLIC)}local_net=192.168.1.0/24\n`,
    cause: 'local-net',
    says: `lacks Asterisk's own ${OWN}`,
  },
  'a local_net with the whole internet': {
    settings: `${external(PUBLIC)}local_net=0.0.0.0/0\n`,
    cause: 'local-net',
    says: 'takes in hosts on the internet',
  },
  'no NAT module': {
    files: { 'modules.conf': '[modules]\nautoload=yes\nnoload => res_pjsip_nat.so\n' },
    cause: 'nat-module-missing',
    says: 'res_pjsip_nat.so is not running',
  },
  'a media_address': {
    endpoint: `${FOR_NAT}media_address=198.51.100.99\n`,
    cause: 'wrong-public-address',
    says: '[trunk] has media_address=198.51.100.99',
  },
  'no forward for RTP': {
    forwards: ['5060'],
    cause: 'ports-not-forwarded',
    says: 'UDP 10000-10099',
  },
  'no rtp_symmetric for a peer behind a NAT': {
    endpoint: 'direct_media=no\nforce_rport=no\n',
    call: { from: 'farlan' },
    cause: 'peer-behind-nat',
    severity: 'warning',
    says: 'rtp_symmetric=no, force_rport=no and rewrite_contact=no',
  },
  'direct_media across the NAT': {
    endpoint: FOR_NAT.replace('direct_media=no', ''),
    call: { to: 'desk' },
    cause: 'direct-media',
    severity: 'warning',
    says: 'direct_media=yes',
  },
};

async function started(siteOf: typeof standInSite, setUp: Partial<SetUp> = {}) {
  const { settings = RIGHT, endpoint = FOR_NAT, files, forwards } = setUp;
  if (forwards) await forwardOnly(...forwards);
  const pjsip = transport('udp', '0.0.0.0', settings) + trunk(endpoint);
  const site = siteOf(lab, { ...FILES, 'pjsip.conf': pjsip, ...files });
  await site.start();
  return site;
}

async function expectNamed(site: Site, { cause, says, severity = 'fault' }: SetUp) {
  const { code, findings } = await diagnose(site);
  expect(findings).toMatchObject([{ cause, severity, message: expect.stringContaining(says) }]);
  expect(code).toBe(severity === 'fault' ? 1 : 0);
  return findings[0];
}

/** Whether a caller outside hears its echo, or whether it and a phone on the LAN hear each other. */
async function hasAudio({ from, to }: SetUp['call'] = {}) {
  const caller = await startBaresip(lab, from ? { host: from, address: '10.77.0.4' } : {});
  const desk = to && (await startBaresip(lab, { host: 'lan', address: '10.77.0.3' }));
  caller.command(`/dial sip:${to ?? 'echo'}@${PUBLIC}`);
  await caller.program.waitFor(/Call established/, 8000).catch(() => {});
  await setTimeout(4000);
  caller.command('/hangup');
  const phones = desk ? [caller, desk] : [caller];
  // Without a second signal, it waits 32 s for the answer to a BYE that cannot arrive.
  void setTimeout(1500).then(() => caller.program.child.kill('SIGINT'));
  const recordings = await Promise.all(phones.map((phone) => phone.recordings()));
  return recordings.every(([path]) => path && secondsOfTone(path, BARESIP_TONE) >= 1.5);
}

describe('on the stand-in', () => {
  test.each(Object.entries(BROKEN))('%s is named', async (_, setUp) => {
    await expectNamed(await started(standInSite, setUp), setUp);
  });

  test('a forward of only a part of the range is found', async () => {
    const site = await started(standInSite, { forwards: ['10000-10019'] });
    const { findings } = await diagnose(site);
    expect(findings[0].evidence[0].text).toContain(`${PUBLIC}:1009`);
  });

  test('endpoints that name the public address themselves are no fault', async () => {
    const settings = RIGHT.replace(/^external_media.*/, '');
    const site = await started(standInSite, {
      settings,
      endpoint: `${FOR_NAT}media_address=${PUBLIC}`,
    });
    expect(await diagnose(site)).toEqual({ code: 0, findings: [] });
  });

  test('files that have lost the address are named before a reload shows it', async () => {
    const site = await started(standInSite);
    site.write('pjsip.conf', transport('udp'));
    expect(await diagnose(site)).toMatchObject({
      code: 0,
      findings: [{ cause: 'private-address', message: expect.stringContaining('next reload') }],
    });
  });

  test.each([
    [['--server', '198.51.100.12'], 'Whether UDP 10000-10099 is forwarded was not tested'],
    [['--server', '198.51.100.21', '--timeout', '300ms'], 'No STUN server answered'],
    [['--ami', 'weak@localhost'], 'Only the files were checked'],
  ])('with %j, the gap is reported as untested', async (flags, says) => {
    expect(await diagnose(await started(standInSite), ...flags)).toMatchObject({
      code: 0,
      findings: [{ cause: 'untested', message: expect.stringContaining(says) }],
    });
  });
});

describe.skipIf(!hasAsterisk)('on a real Asterisk (needs ASTERISK_PREFIX)', () => {
  test('a right set-up has audio and no finding, also through AMI, and nothing is changed', async () => {
    const site = await started(realSite);
    const files = () => readdirSync(site.directory).map((name) => read(site, name));
    const before = files();
    expect(await diagnose(site)).toEqual({ code: 0, findings: [] });
    expect(await diagnose(site, '--ami', `admin@${OWN}`)).toEqual({ code: 0, findings: [] });
    expect([files(), await hasAudio()]).toEqual([before, true]);
  });

  test.each(Object.entries(BROKEN))(
    '%s is named, and the fix brings the audio back',
    async (_, setUp) => {
      const site = await started(realSite, setUp);
      expect(await hasAudio(setUp.call)).toBe(false);
      await follow(site, (await expectNamed(site, setUp)).fix);
      await site.cli('channel request hangup all');
      expect(await hasAudio(setUp.call)).toBe(true);
      expect(await diagnose(site)).toEqual({ code: 0, findings: [] });
    },
  );

  test("a capture's fault gets the fix for the very setting", async () => {
    const site = await started(realSite, { endpoint: 'direct_media=no\nrewrite_contact=yes\n' });
    const capture = join(lab.dir, 'call.pcap');
    const tcpdump = lab.spawn('lan', [
      'tcpdump',
      '-Z',
      'root',
      '-U',
      '--immediate-mode',
      '-i',
      'eth0',
      '-w',
      capture,
    ]);
    await tcpdump.waitFor(/listening/);
    expect(await hasAudio({ from: 'farlan' })).toBe(false);
    await tcpdump.stop();
    const { code, findings } = await diagnose(site, capture);
    expect([code, findings[0]]).toMatchObject([
      1,
      {
        cause: 'peer-behind-nat',
        fix: expect.stringMatching(/^Set rtp_symmetric=yes on \[trunk\] \(pjsip.conf:\d/),
      },
    ]);
  });
});
