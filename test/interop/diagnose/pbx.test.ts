import { expect, test } from 'vitest';
import { startBaresip } from '../baresip.js';
import { labForTest } from '../lab-for-test.js';
import { PJSUA } from '../pjsua.js';
import { hasAsterisk, startAsterisk } from '../real-asterisk.js';
import { record, talk } from './recording.js';

const pjsipConf = (external: string) => `
[udp]
type=transport
protocol=udp
bind=10.77.0.2
local_net=10.77.0.0/24
${external ? `external_media_address=${external}\nexternal_signaling_address=${external}` : ''}
[bob]
type=endpoint
context=out
allow=!all,ulaw
direct_media=no
`;

test.for([
  ['private-address', ''],
  [undefined, '198.51.100.1'],
])(
  "a desk phone's call through Asterisk gives %s on the outer leg, and none on the inner",
  async ([cause, external], { skip }) => {
    if (!hasAsterisk) skip('ASTERISK_PREFIX is not set');
    const lab = await labForTest({ masquerade: true });
    const files = {
      'pjsip.conf': pjsipConf(external),
      'extensions.conf': `[out]\nexten => 100,1,Dial(PJSIP/bob/sip:bob@${lab.net}.10:5070)\n`,
    };
    const [desk] = await Promise.all([
      startBaresip(lab, { host: 'lan', address: '10.77.0.3' }),
      startBaresip(lab),
      startAsterisk(lab, { files }),
    ]);
    const stop = await record(lab, 'lan');
    desk.command('/dial sip:100@10.77.0.2');
    await desk.program.waitFor(/Call established/);
    await talk();
    desk.command('/hold');
    await talk();
    const { calls } = await stop();
    const [inner, outer] = calls;
    expect([inner.otherLeg, outer.otherLeg]).toEqual([outer.callId, inner.callId]);
    const faults = calls.map(({ findings }) =>
      findings.find(({ severity }) => severity === 'fault'),
    );
    expect(faults.map((fault) => fault?.cause)).toEqual([undefined, cause]);
  },
);

test('pjsua, which sends next to nothing while nobody speaks, is no fault', async ({ skip }) => {
  if (!PJSUA) skip('PJSUA is not set');
  const lab = await labForTest();
  const address = `${lab.net}.21`;
  const flags = [
    '--null-audio',
    '--no-tcp',
    '--auto-answer=200',
    `--bound-addr=${address}`,
    `--ip-addr=${address}`,
  ];
  const pjsua = lab.spawn('wan', ['stdbuf', '-oL', PJSUA, ...flags], { nameserver: '127.0.0.1' });
  const [caller] = await Promise.all([startBaresip(lab), pjsua.waitFor(/>>>/)]);
  const [short, long] = await Promise.all([record(lab, 'wan'), record(lab, 'wan', '-i lo')]);
  caller.command(`/dial sip:quiet@${address}`);
  await caller.program.waitFor(/Call established/);
  await talk();
  expect((await short()).firstFault).toBeUndefined();
  await talk();
  expect((await long()).firstFault).toBeUndefined();
});
