import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { SRTP_SUITES } from '../../lib/rtp/srtp/master-key.js';
import type { Program } from '../support/program.js';
import { secondsOfTone, writeTone } from '../support/tone.js';
import { BARESIP_TONE, type Baresip, startBaresip } from './baresip.js';
import { OUR_TONE, startScript, stunServersOf } from './call-support.js';
import { startKamailio } from './kamailio.js';
import type { Lab } from './lab.js';
import { labForTest } from './lab-for-test.js';
import { hasAsterisk, startAsterisk } from './real-asterisk.js';

const { PJSUA = '' } = process.env;
const KEYS = '1155*0#';
/** Asterisk and pjsua have GCM only with a build flag. */
const COUNTER_MODE = SRTP_SUITES.filter((suite) => suite.startsWith('AES_CM'));
const SYMMETRIC = { mapping: 'apdm', filtering: 'apdf', coturn: true, turn: true } as const;
const relayOf = ({ net }: Lab) => [
  { urls: `turn:${net}.14`, username: 'lab', credential: 'secret' },
];

function startKeypad(lab: Lab, phone: object, settings: object) {
  const usual = { uri: `alice@${lab.net}.10`, stunServers: stunServersOf(lab), gateway: false };
  return startScript(lab, 'keypad', {
    phone: { ...usual, srtp: 'required', ...phone },
    tone: writeTone(join(lab.dir, 'ours.wav'), OUR_TONE, 60),
    dir: lab.dir,
    keys: KEYS,
    ...settings,
  });
}

/** A round trip shows that each side has read the other's SRTCP. */
async function expectCall(keypad: Program, name: string, tone: number, expected: object) {
  const seen = JSON.parse((await keypad.waitFor(new RegExp(`^${name} saw (.*)`, 'm'), 70_000))[1]);
  const stats = { roundTrip: expect.any(Number) };
  expect(seen, `${name} ${JSON.stringify(seen)}`).toMatchObject({
    encrypted: true,
    stats,
    ignored: 0,
    ...expected,
  });
  expect(secondsOfTone(seen.file, tone), name).toBeGreaterThanOrEqual(1);
}

describe('baresip', () => {
  async function expectTalk(keypad: Program, name: string, bob: Baresip, via: string) {
    await keypad.waitFor(new RegExp(`${name} is up`));
    await bob.program.waitFor(/received (DTMF |event: )'#'/);
    bob.command('/sndcode 4409#');
    await expectCall(keypad, name, BARESIP_TONE, { keys: '4409#', via });
    const [recording] = await bob.recordings();
    expect(secondsOfTone(recording, OUR_TONE)).toBeGreaterThanOrEqual(1);
    const output = bob.program.stdout + bob.program.stderr;
    expect(output.match(/(?<=received event: ').(?=' \(end=0)/g)?.join('')).toBe(KEYS);
  }

  test('SRTP in each suite, with keys both ways', async () => {
    const lab = await labForTest({ coturn: true });
    const bobs = await Promise.all(
      SRTP_SUITES.map((_, index) => startBaresip(lab, { srtp: true, port: 5070 + 2 * index })),
    );
    const calls = SRTP_SUITES.map((suite, index) => [suite, { suite, target: bobs[index].uri }]);
    const keypad = startKeypad(lab, {}, { calls: Object.fromEntries(calls) });
    await Promise.all(SRTP_SUITES.map((suite, at) => expectTalk(keypad, suite, bobs[at], 'stun')));
    for (const [index, suite] of SRTP_SUITES.entries()) {
      expect(bobs[index].program.stdout).toContain(`cryptosuite=${suite}`);
    }
  });

  test('SRTP out and in through the relay, behind a symmetric NAT', async () => {
    const lab = await labForTest(SYMMETRIC);
    const registrar = await startKamailio(lab);
    const bob = await startBaresip(lab, { srtp: true, registrar });
    const account = { uri: `alice@${registrar.endpoint}`, password: registrar.password };
    const phone = { ...account, transport: 'udp', iceServers: relayOf(lab) };
    const calls = { outgoing: { target: 'bob' } };
    const keypad = startKeypad(lab, phone, { register: true, calls });
    await expectTalk(keypad, 'outgoing', bob, 'relay');

    const caller = await startBaresip(lab, { srtp: true, registrar });
    caller.command('/dial alice');
    await expectTalk(keypad, 'incoming', caller, 'relay');
  });
});

test.skipIf(!PJSUA)('pjsua (needs PJSUA): SRTP in each suite, across a hold', async () => {
  const lab = await labForTest({ coturn: true });
  const address = `${lab.net}.10`;
  const flags = `--use-srtp=2 --srtp-secure=0 --srtp-keying=0 --auto-answer=200 --auto-loop --null-audio --no-vad --ec-tail=0 --no-tcp --rtcp-mux --clock-rate=8000 --ip-addr=${address} --bound-addr=${address}`;
  const pjsua = lab.spawn('wan', ['stdbuf', '-oL', PJSUA, ...flags.split(' ')]);
  await pjsua.waitFor(/>>>/);
  const calls = COUNTER_MODE.map((suite) => [
    suite,
    { suite, target: `sip:${address}`, hold: true },
  ]);
  const keypad = startKeypad(lab, {}, { keys: '', calls: Object.fromEntries(calls) });
  for (const suite of COUNTER_MODE) await expectCall(keypad, suite, OUR_TONE, {});
});

describe.skipIf(!hasAsterisk)('Asterisk (needs ASTERISK_PREFIX)', () => {
  /** It reads our keys, presses them back, and then echoes our tone. It knows nothing of NAT. */
  const files = (net: string) => ({
    'pjsip.conf': `
      [udp]\ntype=transport\nprotocol=udp\nbind=${net}.10
      [alice]\ntype=aor\nmax_contacts=1
      [phone](!)\ntype=endpoint\ncontext=keys\nallow=!all,ulaw\nmedia_encryption=sdes\nrewrite_contact=yes\nrtcp_mux=yes
      [alice](phone)\naors=alice
      [info](phone)\ndtmf_mode=info\n`.replace(/^ +/gm, ''),
    'extensions.conf': `[keys]
      exten => 100,1,Answer()
      same => n,PlayTones(1000)
      same => n,Read(KEYS,,,,,20)
      same => n,StopPlayTones()
      same => n,SendDTMF(\${KEYS}#,100,100)
      same => n,Echo()\n`,
  });

  test.each([
    ['stun', { coturn: true }],
    ['relay', SYMMETRIC],
  ])('SRTP in each suite and in, keys both ways, by %s', async (via, nat) => {
    const lab = await labForTest(nat);
    const pbx = await startAsterisk(lab, { host: 'wan', files: files(lab.net) });
    const calls = COUNTER_MODE.map((suite) => [suite, { suite, target: '100', hold: true }]);
    const phone = via === 'relay' ? { iceServers: relayOf(lab) } : {};
    const keypad = startKeypad(lab, phone, { register: true, calls: Object.fromEntries(calls) });
    await keypad.waitFor(/ready/);
    await pbx.cli('channel originate PJSIP/alice extension 100@keys');
    for (const name of [...COUNTER_MODE, 'incoming']) {
      await expectCall(keypad, name, OUR_TONE, { keys: KEYS, via });
    }
  });

  test('keys both ways by SIP INFO', async () => {
    const lab = await labForTest({ coturn: true });
    await startAsterisk(lab, { host: 'wan', files: files(lab.net) });
    const calls = { info: { target: '100' } };
    const keypad = startKeypad(lab, { uri: `info@${lab.net}.10` }, { calls });
    await expectCall(keypad, 'info', OUR_TONE, { keys: KEYS });
  });
});
