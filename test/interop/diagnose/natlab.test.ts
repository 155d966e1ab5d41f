import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { BARESIP_TONE, startBaresip } from '../baresip.js';
import { OUR_TONE } from '../call-support.js';
import { startKamailio } from '../kamailio.js';
import type { Lab } from '../lab.js';
import { labForTest } from '../lab-for-test.js';
import { accountOn, relayOf, startTonePhone } from '../tone-phone.js';
import { record, streamsByTshark, streamsOf, talk } from './recording.js';

const ON_LAN = { host: 'lan', address: '10.77.0.2' } as const;

const onGateway = (lab: Lab, hook: string, rule: string) =>
  lab.sh(
    `ip netns exec gw nft 'table ip test { chain ${hook.split(' ')[2]} { type ${hook}; ${rule}; }; }'`,
  );
const dropInbound = (lab: Lab, match = '') =>
  onGateway(
    lab,
    'filter hook forward priority filter',
    `iifname outside udp length 180 ${match} drop`,
  );

test.for(['udp', 'tcp'])(
  'baresip calls out over %s with its private address, seen from four places',
  async (transport) => {
    const lab = await labForTest();
    const [inside, outside] = await Promise.all([startBaresip(lab, ON_LAN), startBaresip(lab)]);
    const places = await Promise.all([
      record(lab, 'lan', '-i eth0'),
      record(lab, 'lan', '-i any -y LINUX_SLL'),
      record(lab, 'gw', '-i any -y LINUX_SLL2'),
      record(lab, 'wan'),
    ]);
    inside.command(`/dial ${outside.uri};transport=${transport}`);
    await outside.program.waitFor(/Call established/);
    await talk();
    const results = await Promise.all(places.map((stop) => stop()));
    const causes = ['private-address', 'private-address', 'private-address', 'peer-behind-nat'];
    expect(results.map(({ firstFault }) => firstFault)).toEqual(causes);
    expect(results.map(({ calls }) => calls.length)).toEqual([1, 1, 1, 1]);
    expect(streamsOf(results[0])).toEqual(await streamsByTshark(results[0].file));
  },
);

test('a call to baresip through a forwarded port gets no ACK', async () => {
  const lab = await labForTest({ masquerade: true });
  await onGateway(
    lab,
    'nat hook prerouting priority dstnat',
    'iifname outside udp dport 5070 dnat to 10.77.0.2',
  );
  const [, outside] = await Promise.all([startBaresip(lab, ON_LAN), startBaresip(lab)]);
  const places = await Promise.all([record(lab, 'lan'), record(lab, 'wan')]);
  outside.command(`/dial sip:bob@${lab.public}:5070`);
  await outside.program.waitFor(/(?:SIP\/2\.0 200 .*){4}/s);
  for (const stop of places) {
    const { findings } = await stop();
    expect(findings.find(({ cause }) => cause === 'ack-missing')).toMatchObject({
      severity: 'fault',
      message: expect.stringContaining(
        `Contact is 10.77.0.2, which the peer cannot reach; it should be ${lab.public}`,
      ),
    });
  }
});

test('two baresips have no codec in common', async () => {
  const lab = await labForTest();
  const [caller, callee] = await Promise.all([
    startBaresip(lab, { address: `${lab.net}.21`, codec: 'PCMA' }),
    startBaresip(lab),
  ]);
  const stop = await record(lab, 'wan', '-i lo');
  caller.command(`/dial ${callee.uri}`);
  await caller.program.waitFor(/session closed/);
  await sleep(500);
  expect((await stop()).firstFault).toBe('offer-refused');
});

test("Linux's SIP ALG is named on both sides of the router", async () => {
  const lab = await labForTest({ alg: true });
  const registrar = await startKamailio(lab);
  const [inside, outside] = await Promise.all([
    startBaresip(lab, ON_LAN),
    startBaresip(lab, { registrar }),
  ]);
  const places = await Promise.all([record(lab, 'lan'), record(lab, 'gw')]);
  inside.command(`/dial ${outside.uri}`);
  await outside.program.waitFor(/Call established/);
  await talk();
  for (const stop of places) expect((await stop()).findings[0].cause).toBe('sip-alg');
});

test.for([
  { cause: undefined, what: 'a hold' },
  { cause: 'inbound-blocked', what: 'a firewall', before: dropInbound },
  { cause: 'audio-stopped', what: 'a firewall that closes', during: dropInbound },
  {
    cause: 'packet-loss',
    what: 'a lossy link',
    before: (lab: Lab) => dropInbound(lab, 'numgen inc mod 3 0'),
  },
  {
    cause: 'wrong-public-address',
    what: 'an old address',
    phone: { publicAddress: '198.51.100.99' },
  },
])(
  '$what gives $cause between baresip and our phone, through Kamailio',
  async ({ cause, before, during, phone }) => {
    const lab = await labForTest({ coturn: true, filtering: 'eif' });
    const registrar = await startKamailio(lab);
    const places = await Promise.all([record(lab, 'lan'), record(lab, 'gw')]);
    const [alice, bob] = await Promise.all([
      startTonePhone(lab, { phone: { ...accountOn(registrar, 'alice'), ...phone } }),
      startBaresip(lab, { registrar }),
    ]);
    await before?.(lab);
    // No call reaches a phone whose Contact is wrong.
    if (phone) await alice.command('dial', 'bob');
    else bob.command(`/dial sip:alice@${registrar.endpoint}`);
    await bob.program.waitFor(/Call established/);
    if (!before && !phone) await alice.hears(BARESIP_TONE);
    await during?.(lab);
    if (!cause) await alice.command('hold');
    await talk();
    if (!cause) await alice.command('resume').then(() => alice.hears(BARESIP_TONE));
    for (const stop of places) {
      const { firstFault, calls } = await stop();
      expect([firstFault, calls.length]).toEqual([cause, 1]);
    }
  },
);

test.for([
  [undefined, 'secret'],
  ['turn-failed', 'wrong'],
])('ICE between symmetric NATs gives %s with the TURN secret "%s"', async ([cause, credential]) => {
  const lab = await labForTest({ coturn: true, turn: true, mapping: 'apdm', far: 'apdm/apdf' });
  const registrar = await startKamailio(lab);
  const stop = await record(lab, 'lan');
  const iceServers = relayOf(lab).iceServers.map((server) => ({ ...server, credential }));
  const [alice] = await Promise.all([
    startTonePhone(lab, { phone: { ...accountOn(registrar, 'alice'), iceServers } }),
    startTonePhone(lab, { host: 'farlan', phone: { ...accountOn(registrar, 'bob'), iceServers } }),
  ]);
  await alice.command('dial', 'bob');
  if (!cause) await alice.hears(OUR_TONE);
  await talk();
  const { firstFault, summary } = await stop();
  expect([firstFault, summary.callsWithAudio]).toEqual([cause, cause ? 0 : 1]);
});
