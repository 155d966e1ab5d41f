import { expect, type TestContext, test, vi } from 'vitest';
import { secondsOfTone } from '../support/tone.js';
import { BARESIP_TONE, startBaresip } from './baresip.js';
import { NAT_TABLE, OUR_TONE } from './call-support.js';
import { startKamailio } from './kamailio.js';
import type { LabOptions } from './lab.js';
import { labForTest } from './lab-for-test.js';
import { accountOn, meterRelay, relayOf, startTonePhone } from './tone-phone.js';

const FAR_TONE = 1000;
const PATIENTLY = { timeout: 30_000, interval: 250 };

async function startLab(context: TestContext, options: LabOptions) {
  const lab = await labForTest({ coturn: true, turn: true, ...options }, context);
  return {
    lab,
    kamailio: await startKamailio(lab, { streams: options['block-udp'] }),
    relay: await meterRelay(lab),
  };
}

/** Calls baresip, which has no ICE, and has it call back. Returns the path of each call. */
async function callOutAndIn(
  context: TestContext,
  options: LabOptions,
  phone = {},
  scheme = 'turn',
) {
  const { lab, kamailio, relay } = await startLab(context, options);
  const [alice, bob] = await Promise.all([
    startTonePhone(lab, {
      phone: { ...accountOn(kamailio, 'alice'), ...relayOf(lab, scheme), ...phone },
    }),
    startBaresip(lab, { registrar: kamailio }),
  ]);
  const paths = [];
  const calls = [
    () => alice.command('dial', 'bob'),
    () => bob.command(`/dial sip:alice@${kamailio.endpoint}`),
  ];
  for (const call of calls) {
    await call();
    await alice.hears(BARESIP_TONE);
    paths.push((await alice.hears(BARESIP_TONE)).path);
    await alice.command('hangUp');
  }
  const heard = (await bob.recordings()).map((file) => secondsOfTone(file, OUR_TONE) >= 0.5);
  expect(heard, alice.program.stderr).toEqual([true, true]);
  await vi.waitUntil(async () => (await relay.allocations()) === 0, PATIENTLY);
  return { paths, relayed: await relay.packets() };
}

test.concurrent.for(NAT_TABLE)(
  'baresip, out and in, behind $nat.mapping with $nat.filtering',
  async ({ nat, withRelay }, context) => {
    const { paths, relayed } = await callOutAndIn(context, nat);
    const [, via] = /^both ways \(`(\w+)`\)$/.exec(withRelay);
    expect(paths).toMatchObject([{ via }, { via }]);
    expect(relayed > 0).toBe(via === 'relay');
  },
);

test.concurrent.for([
  ['turn', 'tcp'],
  ['turns', 'tls'],
])('baresip, out and in, with UDP blocked and a %s: relay', async ([scheme, protocol], context) => {
  const { paths, relayed } = await callOutAndIn(
    context,
    { 'block-udp': true },
    { transport: 'tcp' },
    scheme,
  );
  expect(paths).toMatchObject(Array(2).fill({ via: 'relay', protocol }));
  expect(relayed).toBeGreaterThan(100);
});

test.concurrent('with no second server to show a mapping for each address, the silent call moves to the relay', async (context) => {
  const { paths } = await callOutAndIn(context, { mapping: 'adm' }, { stunServers: [] });
  expect(paths).toMatchObject([{ via: 'relay' }, { via: 'relay' }]);
});

async function twoPhones(context: TestContext, near: string, far: string, phone = {}) {
  const [mapping, filtering] = near.split('/');
  const { lab, kamailio, relay } = await startLab(context, { mapping, filtering, far });
  const optionsOf = (user: string) => ({ ...accountOn(kamailio, user), ...relayOf(lab), ...phone });
  const [alice, bob] = await Promise.all([
    startTonePhone(lab, { phone: optionsOf('alice') }),
    startTonePhone(lab, { host: 'farlan', tone: FAR_TONE, phone: optionsOf('bob') }),
  ]);
  await alice.command('dial', 'bob');
  const bothHear = () => Promise.all([alice.hears(FAR_TONE), bob.hears(OUR_TONE)]);
  return { lab, relay, alice, bothHear };
}

const KINDS = ['eim/eif', 'eim/apdf', 'apdm/apdf'];

test.concurrent.for(KINDS.flatMap((near) => KINDS.map((far) => [near, far])))(
  'two of our phones, behind %s and %s',
  async ([near, far], context) => {
    const { relay, bothHear } = await twoPhones(context, near, far);
    const isRelayed = [near, far].includes('apdm/apdf') && ![near, far].includes('eim/eif');
    await bothHear();
    await relay.packets();
    expect(await bothHear()).toMatchObject(Array(2).fill({ path: { ice: true, isRelayed } }));
    expect((await relay.packets()) > 0).toBe(isRelayed);
  },
);

test.concurrent('a relayed ICE call survives hold, a restart of the relay, a new address and loss', async (context) => {
  const { lab, relay, alice, bothHear } = await twoPhones(context, 'apdm/apdf', 'apdm/apdf', {
    keepAliveInterval: 1000,
  });
  await bothHear();
  await vi.waitUntil(async () => (await relay.allocations()) === 1, PATIENTLY);
  await alice.command('hold');
  await alice.command('resume');
  await bothHear();
  await lab.sh('stop_turn; start_turn');
  await bothHear();
  await lab.sh(`readdress ${lab.net}.2`);
  await bothHear();
  await lab.sh(`ip netns exec gw nft -f - <<RULES
    table ip lossy {
      chain forward { type filter hook forward priority filter; numgen inc mod 10 0 drop; }
    }\nRULES`);
  await lab.sh('stop_turn; start_turn');
  await bothHear();
});

test.concurrent('a relayed call with baresip survives a restart of the relay, and a new address', async (context) => {
  const { lab, kamailio } = await startLab(context, { mapping: 'apdm' });
  const phone = { ...accountOn(kamailio, 'alice'), ...relayOf(lab), keepAliveInterval: 1000 };
  const [alice, bob] = await Promise.all([
    startTonePhone(lab, { phone }),
    startBaresip(lab, { registrar: kamailio, seconds: 150 }),
  ]);
  await alice.command('dial', 'bob');
  const endpoints = new Set();
  for (const upset of ['true', 'stop_turn; start_turn', `readdress ${lab.net}.2`]) {
    await lab.sh(upset);
    endpoints.add((await alice.hears(BARESIP_TONE)).path.local.port);
  }
  expect(endpoints.size).toBe(3);
  expect(secondsOfTone((await bob.recordings()).at(-1), OUR_TONE)).toBeGreaterThan(0.3);
});
