import { describe, expect, test } from 'vitest';
import { secondsOfTone } from '../support/tone.js';
import { BARESIP_TONE, startBaresip } from './baresip.js';
import { OUR_TONE } from './call-support.js';
import type { Lab } from './lab.js';
import { labForTest } from './lab-for-test.js';
import { hasAsterisk, startAsterisk } from './real-asterisk.js';
import { startTonePhone } from './tone-phone.js';

const FAR_TONE = 1000;
const PHONE = { uri: 'sip:alice@10.77.0.2', localPort: 5060 };
const mediaPorts = { min: 16_000, max: 16_009 };

/** The gateway passes UDP only from and to these ports of the LAN's hosts. */
function openOnlyTheRange(lab: Lab) {
  const ports = `{ 5060, ${mediaPorts.min}-${mediaPorts.max} }`;
  return lab.sh(`ip netns exec gw nft -f - <<RULES
    table ip firewall {
      chain forward {
        type filter hook forward priority filter; policy drop;
        iifname inside udp sport ${ports} accept
        iifname outside udp dport ${ports} accept
      }
    }\nRULES`);
}

async function callBaresip(lab: Lab, options: object) {
  const [alice, bob] = await Promise.all([
    startTonePhone(lab, { phone: { ...PHONE, mediaPorts, ...options } }),
    startBaresip(lab),
  ]);
  await alice.command('dial', bob.uri);
  await alice.hears(BARESIP_TONE);
  const { advertised } = await alice.hears(BARESIP_TONE);
  await alice.command('hangUp');
  expect(secondsOfTone((await bob.recordings())[0], OUR_TONE)).toBeGreaterThanOrEqual(0.5);
  return advertised;
}

test('mediaPorts gets through a firewall that passes only them, and a NAT that changes them', async () => {
  const lab = await labForTest({ coturn: true });
  await openOnlyTheRange(lab);
  const advertised = await callBaresip(lab, {});
  expect(advertised).toMatchObject({ via: 'stun' });
  expect(advertised.rtp.port).toBeGreaterThan(mediaPorts.max);
});

test('publicAddress needs no STUN server behind ports that were forwarded by hand', async () => {
  const lab = await labForTest({ mapping: 'apdm' });
  await lab.sh(`ip netns exec gw nft -f - <<RULES
    table ip byhand {
      chain in {
        type nat hook prerouting priority dstnat - 10;
        iifname outside udp dport ${mediaPorts.min}-${mediaPorts.max} dnat to 10.77.0.2
      }
    }\nRULES`);
  const advertised = await callBaresip(lab, { stunServers: [], publicAddress: lab.public });
  expect(advertised).toMatchObject({ via: 'manual', rtp: { address: lab.public } });
});

describe.skipIf(!hasAsterisk)('with Asterisk outside (needs ASTERISK_PREFIX)', () => {
  /** On the address that its host sends from, as its RTP sockets are bound to none. */
  async function startPbx(lab: Lab, endpoint = '') {
    const users = ['alice', 'bob'].map(
      (user) => `[${user}]\ntype=aor\nmax_contacts=1
        [${user}]\ntype=auth\nusername=${user}\npassword=secret
        [${user}]\ntype=endpoint\naors=${user}\nauth=${user}\nallow=ulaw\ncontext=in\n${endpoint}`,
    );
    const files = {
      'pjsip.conf': [`[udp]\ntype=transport\nbind=${lab.net}.10`, ...users].join('\n'),
      'extensions.conf': '[in]\nexten => bob,1,Dial(PJSIP/bob)\n',
    };
    await startAsterisk(lab, { host: 'wan', files });
    return (user: string) => ({ uri: `sip:${user}@${lab.net}.10`, password: 'secret' });
  }

  async function call(lab: Lab, ...phones: object[]) {
    const [alice, bob] = await Promise.all([
      startTonePhone(lab, { phone: phones[0] }),
      startTonePhone(lab, { tone: FAR_TONE, phone: phones[1] }),
    ]);
    await alice.command('dial', 'bob');
    const bothHear = () => Promise.all([alice.hears(FAR_TONE), bob.hears(OUR_TONE)]);
    await bothHear();
    return bothHear();
  }

  test('direct_media joins two phones behind one NAT without hairpinning', async () => {
    const lab = await labForTest({ coturn: true });
    const accountOf = await startPbx(lab);
    const states = await call(lab, accountOf('alice'), {
      ...accountOf('bob'),
      localAddress: '10.77.0.3',
    });
    expect(states).toMatchObject([
      { path: { via: 'local', remote: { address: '10.77.0.3' } } },
      { path: { via: 'local', remote: { address: '10.77.0.2' } } },
    ]);
  });

  test('ICE completes with it in both roles, from behind a symmetric NAT', async () => {
    const lab = await labForTest({ coturn: true, mapping: 'apdm' });
    const accountOf = await startPbx(lab, 'direct_media=no\nice_support=yes');
    const states = await call(lab, { ...accountOf('alice'), ice: true }, accountOf('bob'));
    expect(states).toMatchObject(Array(2).fill({ path: { ice: true } }));
  });

  test('mediaPorts gets through a firewall that passes only them', async () => {
    const lab = await labForTest({ coturn: true });
    const accountOf = await startPbx(lab, 'direct_media=no');
    await openOnlyTheRange(lab);
    const options = { localPort: 5060, mediaPorts };
    const states = await call(
      lab,
      { ...accountOf('alice'), ...options, localAddress: '10.77.0.2' },
      { ...accountOf('bob'), ...options, localAddress: '10.77.0.3' },
    );
    expect(states).toMatchObject(Array(2).fill({ path: { via: 'stun' } }));
  });
});
