import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { selfSigned } from '../support/certificate.js';
import { secondsOfTone } from '../support/tone.js';
import { startBaresip } from './baresip.js';
import { OUR_TONE, startScript, stunServersOf } from './call-support.js';
import { type Kamailio, startKamailio } from './kamailio.js';
import type { Lab, LabOptions } from './lab.js';
import { labForTest } from './lab-for-test.js';
import { hasAsterisk, startAsterisk } from './real-asterisk.js';

/** baresip sends only to the address in our SDP, so there the audio needs a port mapping. */
const SYMMETRIC: LabOptions = { mapping: 'apdm', miniupnpd: true };

function startAlice(lab: Lab, options: object) {
  const settings = { tone: OUR_TONE, stunServers: stunServersOf(lab), ...options };
  const program = startScript(lab, 'desk-phone', settings);
  return {
    program,
    tell: (line: string) => void program.child.stdin?.write(`${line}\n`),
    /** Waits for a line that she has printed since the last one that was waited for. */
    async says(pattern: RegExp) {
      const match = await program.waitFor(new RegExp(`^${pattern.source}.*\n`, 'm'), 60_000);
      program.stdout = program.stdout.slice(program.stdout.indexOf(match[0]) + match[0].length);
      return match[0];
    },
    async quit() {
      program.child.stdin?.end();
      expect(await program.exited).toMatchObject({ code: 0 });
    },
  };
}

const accountAt = ({ address, password, ca }: Kamailio) => ({
  uri: `alice@${address}`,
  password,
  tls: { ca },
});

const filter = (lab: Lab, rule: string) =>
  lab.sh(`ip netns exec gw nft -f - <<RULES
    table ip sip {
      chain forward {
        type filter hook forward priority filter;
        ${rule}
      }
    }
RULES`);

/** Resets the connection that a binding names, as a firewall does that has forgotten it. */
function cut(lab: Lab, binding: string) {
  const port = /:(\d+);/.exec(binding)?.[1];
  return filter(
    lab,
    `ct protocol tcp ct reply proto-dst ${port} meta l4proto tcp reject with tcp reset`,
  );
}

async function throughKamailio(nat: LabOptions, options: object) {
  const lab = await labForTest({ coturn: true, ...nat });
  if (!nat.alg) await filter(lab, 'udp dport 5060 drop');
  const kamailio = await startKamailio(lab, { streams: true });
  const bob = await startBaresip(lab, { registrar: kamailio });
  const alice = startAlice(lab, { ...accountAt(kamailio), ...options });
  await alice.says(/registered/);

  /** Bob calls, and she hangs up. */
  const takeCall = async () => {
    bob.command(`/dial sip:alice@${kamailio.address}`);
    await alice.says(/heard/);
    alice.tell('hangup');
    await alice.says(/ended/);
  };
  const expectBobToHaveHeard = async (calls: number) => {
    const seconds = (await bob.recordings()).map((file) => secondsOfTone(file, OUR_TONE));
    expect(seconds.filter((each) => each >= 0.5)).toHaveLength(calls);
  };
  return { lab, kamailio, alice, bob, takeCall, expectBobToHaveHeard };
}

describe('with UDP 5060 blocked', () => {
  test.each([
    ['tcp', {}, 'a cut'],
    ['tls', {}, 'a new address'],
    ['tcp', SYMMETRIC, 'a cut'],
    ['tls', SYMMETRIC, 'a cut'],
  ])('calls over %s behind %j go both ways, and survive %s', async (transport, nat, event) => {
    const scene = await throughKamailio(nat, { transport, keepAliveInterval: 1000 });
    const { lab, kamailio, alice, bob } = scene;
    const [before] = await kamailio.bindings('alice');
    expect(before).toMatch(new RegExp(`@${lab.public}:\\d+;transport=${transport}$`));
    alice.tell('call bob');
    await alice.says(/heard/);

    kamailio.program.stderr = '';
    await (event === 'a cut' ? cut(lab, before) : lab.sh('readdress $NET.2'));
    await alice.says(/registered/);
    await kamailio.program.waitFor(/request ACK/);
    const after = await kamailio.bindings('alice');
    expect([after.length, after.includes(before)]).toEqual([1, false]);
    alice.tell('listen');
    await alice.says(/heard/);
    // His BYE arrives only if the re-INVITE has given him the new connection.
    bob.command('/hangup');
    await alice.says(/ended/);

    await scene.takeCall();
    await scene.expectBobToHaveHeard(2);
    await alice.quit();
    expect(await kamailio.bindings('alice')).toEqual([]);
  });

  test('a phone with no transport named goes over to TCP, and says so', async () => {
    const { alice, takeCall, expectBobToHaveHeard } = await throughKamailio(SYMMETRIC, {});
    expect(alice.program.stderr).toContain('no answer over UDP, so SIP now goes over TCP');
    await takeCall();
    alice.tell('call bob');
    await alice.says(/heard/);
    alice.tell('hangup');
    await alice.says(/ended/);
    await expectBobToHaveHeard(2);
  });
});

test('a wrong certificate is named, and no SIP is sent any other way', async () => {
  const lab = await labForTest({ coturn: true });
  const kamailio = await startKamailio(lab, { streams: true });
  const attempts = [
    [undefined, /self.signed certificate.*tls\.ca/],
    [{ ca: selfSigned(kamailio.address).cert }, /TLS to .*:5061 failed: .*tls\.ca/],
    [{ ca: kamailio.ca, servername: 'sip.example.org' }, /does not match.*tls\.servername/],
  ] as const;
  for (const [tls, message] of attempts) {
    const alice = startAlice(lab, { ...accountAt(kamailio), transport: 'tls', tls });
    expect(await alice.says(/failed SOCKET_FAILED/)).toMatch(message);
    await alice.quit();
  }
  expect(kamailio.program.stderr).not.toContain('request ');
});

test.each(['udp', 'tcp', 'tls'])(
  "calls over %s get past the kernel's SIP ALG",
  async (transport) => {
    const scene = await throughKamailio({ alg: true }, { transport });
    const { lab, kamailio, alice, bob } = scene;
    expect(await kamailio.bindings('alice')).toEqual([expect.stringContaining(`@${lab.public}:`)]);
    await scene.takeCall();
    alice.tell('call bob');
    await alice.says(/heard/);
    bob.command('/hangup');
    await alice.says(/ended/);
    await scene.expectBobToHaveHeard(2);
  },
);

describe.skipIf(!hasAsterisk)('with a real Asterisk (needs ASTERISK_PREFIX)', () => {
  async function atAsterisk(options: object) {
    const lab = await labForTest({ coturn: true, mapping: 'apdm' });
    const address = `${lab.net}.20`;
    const { cert, key } = selfSigned(address);
    const pem = join(lab.dir, 'asterisk.pem');
    writeFileSync(pem, cert + key);
    const transports = [
      `[udp]\ntype=transport\nprotocol=udp\nbind=${address}:5060`,
      `[tcp]\ntype=transport\nprotocol=tcp\nbind=${address}:5060`,
      `[tls]\ntype=transport\nprotocol=tls\nbind=${address}:5061\nmethod=sslv23`,
      `cert_file=${pem}\npriv_key_file=${pem}`,
    ];
    // No rewrite_contact: the phone must get its Contact right by itself.
    const alice = [
      '[alice]\ntype=endpoint\ncontext=test\nallow=!all,ulaw\nauth=alice\naors=alice',
      `rtp_symmetric=yes\nmedia_address=${address}\nbind_rtp_to_media_address=yes`,
      '[alice]\ntype=auth\nusername=alice\npassword=secret',
      '[alice]\ntype=aor\nmax_contacts=1',
    ];
    const files = {
      'pjsip.conf': `${[...transports, ...alice].join('\n')}\n`,
      'extensions.conf': '[test]\nexten => echo,1,Answer()\nsame => n,Echo()\n',
    };
    const pbx = await startAsterisk(lab, { host: 'wan', files });
    const account = { uri: `alice@${address}`, password: 'secret', tls: { ca: cert } };
    const phone = startAlice(lab, { ...account, keepAliveInterval: 1000, ...options });
    await phone.says(/registered/);
    const contacts = async () =>
      (await pbx.cli('database show registrar')).match(/(?<="uri":")[^"]*/g) ?? [];
    return { lab, pbx, alice: phone, contacts };
  }

  test.each([
    ['udp', { transport: 'udp' }],
    ['tcp', { transport: 'tcp' }],
    ['tls', { transport: 'tls' }],
    ['udp', { extraHeaders: [`Subject: ${'a large INVITE '.repeat(60)}`] }],
  ])('it registers over %s, and calls are heard both ways (%#)', async (transport, options) => {
    const { lab, pbx, alice, contacts } = await atAsterisk(options);
    expect(await contacts()).toEqual([
      expect.stringMatching(`@${lab.public}:\\d+;transport=${transport}`),
    ]);
    alice.tell('call echo');
    await alice.says(/heard/);
    await pbx.cli('channel request hangup all');
    await alice.says(/ended/);

    await pbx.cli('channel originate PJSIP/alice extension echo@test');
    await alice.says(/heard/);
    alice.tell('hangup');
    await expect
      .poll(() => pbx.cli('core show channels'), { timeout: 30_000 })
      .toContain('0 active channels');
    await alice.quit();
    expect(await contacts()).toEqual([]);
  });

  test('a call over TLS survives a cut, and the phone a restart', async () => {
    const { lab, pbx, alice, contacts } = await atAsterisk({ transport: 'tls' });
    alice.tell('call echo');
    await alice.says(/heard/);
    await cut(lab, (await contacts())[0]);
    await alice.says(/registered/);
    alice.tell('listen');
    await alice.says(/heard/);
    await pbx.cli('channel request hangup all');
    await alice.says(/ended/);

    await pbx.stop();
    alice.program.stdout = '';
    await pbx.start();
    await alice.says(/registered/);
    await pbx.cli('channel originate PJSIP/alice extension echo@test');
    await alice.says(/heard/);
  });
});
