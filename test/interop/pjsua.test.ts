import { describe, expect, test, vi } from 'vitest';
import { secondsOfTone } from '../support/tone.js';
import { OUR_TONE } from './call-support.js';
import { startKamailio } from './kamailio.js';
import { labForTest } from './lab-for-test.js';
import { PJSUA, PJSUA_TONE, startPjsua } from './pjsua.js';
import { accountOn, meterRelay, relayOf, startTonePhone } from './tone-phone.js';

if (!PJSUA) console.warn('PJSUA is not set, so ICE with pjsua is not tested.');

describe.skipIf(!PJSUA).each([
  ['eim', 'eim/apdf', false, []],
  ['eim', 'eim/apdf', false, ['--ice-regular', '--rtcp-mux']],
  ['apdm', 'eim/apdf', true, []],
  ['apdm', 'apdm/apdf', true, ['--ice-regular']],
] as const)(
  'ICE from behind %s to pjsua behind %s, relayed: %s %j',
  (mapping, far, isRelayed, flags) => {
    test.each(['we call', 'it calls'])('%s', async (who) => {
      const lab = await labForTest({ coturn: true, turn: true, mapping, far });
      const [registrar, relay] = [await startKamailio(lab), await meterRelay(lab)];
      const [alice, bob] = await Promise.all([
        startTonePhone(lab, { phone: { ...accountOn(registrar, 'alice'), ...relayOf(lab) } }),
        startPjsua(lab, { host: 'farlan', user: 'bob', registrar, flags: [...flags] }),
      ]);
      if (who === 'we call') await alice.command('dial', 'bob');
      else bob.dial('alice');
      await bob.program.waitFor(/ICE negotiation success/);
      await alice.hears(PJSUA_TONE);
      await alice.command('hold');
      await alice.command('resume');

      // Once the checks are over, and the re-INVITEs have left the path as it was.
      await vi.waitFor(
        async () => {
          await relay.packets();
          expect((await alice.hears(PJSUA_TONE)).path).toMatchObject({ ice: true, isRelayed });
          expect((await relay.packets()) > 0).toBe(isRelayed);
        },
        { timeout: 30_000 },
      );
      expect(bob.program.stdout).not.toMatch(/ICE negotiation failed|ice-mismatch|ICE restart/i);
      await alice.command('hangUp');
      expect(secondsOfTone(await bob.quit(), OUR_TONE)).toBeGreaterThan(1);
    });
  },
);

test.skipIf(!PJSUA)('pjsua follows our ICE restart after a new address', async () => {
  const lab = await labForTest({ coturn: true, turn: true, far: 'eim/apdf' });
  const registrar = await startKamailio(lab);
  const phone = { ...accountOn(registrar, 'alice'), ...relayOf(lab), keepAliveInterval: 2000 };
  const [alice, bob] = await Promise.all([
    startTonePhone(lab, { phone }),
    startPjsua(lab, { host: 'farlan', user: 'bob', registrar }),
  ]);
  await alice.command('dial', 'bob');
  await alice.hears(PJSUA_TONE);
  await lab.sh(`readdress ${lab.net}.2`);
  await bob.program.waitFor(/ice_restart=1.*ICE negotiation success/s, 60_000);
  const { path } = await alice.hears(PJSUA_TONE);
  expect(path).toMatchObject({ ice: true, local: { address: `${lab.net}.2` } });
});
