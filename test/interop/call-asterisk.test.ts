import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { selfSigned } from '../support/certificate.js';
import { secondsOfTone } from '../support/tone.js';
import { startScript, stunServersOf } from './call-support.js';
import { labForTest } from './lab-for-test.js';
import { hasAsterisk, startAsterisk } from './real-asterisk.js';

const TONES = { alice: 440, bob: 700, carol: 1000 };
const PASSWORD = 'walnut-7';

const accountOf = (user: string, algorithms: string) => `
[${user}]
type=endpoint
context=office
allow=!all,ulaw
auth=${user}
aors=${user}
callerid=${user}
direct_media=no
rtp_symmetric=yes
timers=required
timers_min_se=90
timers_sess_expires=90
[${user}]
type=auth
username=${user}
password=${PASSWORD}
supported_algorithms_uas=${algorithms}
[${user}]
type=aor
max_contacts=1
qualify_frequency=10
`;

/** Runs a scene of office.mjs behind a NAT, with Asterisk outside. */
async function play(scene: string, transport = 'udp') {
  const lab = await labForTest({ coturn: true });
  const address = `${lab.net}.10`;
  const { cert, key } = selfSigned(address);
  const pem = join(lab.dir, 'asterisk.pem');
  writeFileSync(pem, cert + key);
  const tls = `method=tlsv1_3\ncert_file=${pem}\npriv_key_file=${pem}`;
  const pjsip = [
    `[transport]\ntype=transport\nprotocol=${transport}\nbind=${address}`,
    transport === 'tls' ? tls : '',
    accountOf('alice', 'SHA-256,MD5'),
    accountOf('bob', 'SHA-512-256'),
    accountOf('carol', 'MD5'),
  ];
  const dialplan = [
    '[office]',
    ...Object.keys(TONES).map((user) => `exten => ${user},1,Dial(PJSIP/${user})`),
    'exten => forward,1,Answer()',
    ` same => n,Transfer(sip:carol@${address})`,
    // biome-ignore lint/suspicious/noTemplateCurlyInString: Asterisk's own variable
    ' same => n,Verbose(transfer ${TRANSFERSTATUS})',
  ];
  const files = { 'pjsip.conf': pjsip.join('\n'), 'extensions.conf': `${dialplan.join('\n')}\n` };
  const pbx = await startAsterisk(lab, { host: 'wan', files });
  await pbx.cli('pjsip set logger on');

  const phone = {
    ...{ password: PASSWORD, stunServers: stunServersOf(lab), gateway: false, transport },
    tls: transport === 'tls' ? { ca: cert } : undefined,
  };
  const settings = { scene, dir: lab.dir, domain: address, tones: TONES, phone };
  const { code, stdout, stderr } = await startScript(lab, 'office', settings).exited;
  expect(code, stderr).toBe(0);
  /** Whose tone fills at least half of a recording. */
  const heardBy = (...recordings: string[]) =>
    recordings.map(
      (name) =>
        Object.entries(TONES).find(
          ([, hertz]) => secondsOfTone(join(lab.dir, `${name}.wav`), hertz) >= 1,
        )?.[0],
    );
  return { facts: JSON.parse(stdout), heardBy, log: pbx.program.stdout, warnings: stderr };
}

describe.skipIf(!hasAsterisk)('with a real Asterisk (set ASTERISK_PREFIX)', () => {
  test.each(['udp', 'tls'])('phones register, call and hold over %s', async (transport) => {
    const { facts, heardBy, log, warnings } = await play('hold', transport);
    expect(heardBy('alice', 'bob', 'alice holding')).toEqual(['bob', 'alice', undefined]);
    expect(heardBy('alice resumed', 'bob resumed')).toEqual(['bob', 'alice']);
    expect(facts).toEqual({
      from: expect.stringMatching(/^sip:alice@/),
      reasons: ['local-hangup', 'remote-hangup'],
      status: 404,
    });
    expect(log).toMatch(/a=sendonly.*a=recvonly/s);
    for (const algorithm of ['SHA-256', 'SHA-512-256', 'MD5']) {
      expect(log).toMatch(new RegExp(`Authorization: .*algorithm=${algorithm}`));
    }
    expect(warnings).not.toContain('SIP');
  });

  test('a blind transfer joins the two others, and one to nobody leaves the call', async () => {
    const { facts, heardBy } = await play('blind');
    expect(heardBy('bob', 'carol')).toEqual(['carol', 'bob']);
    expect(facts).toEqual({ refused: 404, reasons: ['transferred'] });
  });

  test('an attended transfer joins the two others', async () => {
    expect((await play('attended')).heardBy('bob', 'carol')).toEqual(['carol', 'bob']);
  });

  test('a phone follows its REFER, and reports the outcome', async () => {
    const { facts, heardBy, log } = await play('referred');
    expect(heardBy('alice', 'carol')).toEqual(['carol', 'alice']);
    expect(facts.reasons).toEqual(['transferred']);
    expect(log).toContain('transfer SUCCESS');
  });

  test('with timers=required, calls outlive their interval, whoever refreshes', async () => {
    const { facts, heardBy, log } = await play('timers');
    const refreshesOf = (prefix: string) => log.match(new RegExp(`^UPDATE sip:${prefix}`, 'gm'));
    expect([refreshesOf('\\d'), refreshesOf('bob')].map((all) => all?.length)).toEqual([2, 2]);
    expect(facts.timers).toEqual(['90;refresher=uac', '90']);
    expect(heardBy('alice', 'bob')).toEqual(['bob', 'alice']);
  });
});
