import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Kamailio, startKamailio } from '../../interop/kamailio.js';
import { type Host, Lab, type LabOptions } from '../../interop/lab.js';
import { PJSUA, startPjsua } from '../../interop/pjsua.js';
import { accountOn, relayOf, startTonePhone } from '../../interop/tone-phone.js';
import { findProgram } from '../peers.js';
import { type Goal, interleave, type Row, ratio, type Series } from '../sheet.js';
import { onCore, script, untilRowEnds } from '../subject.js';

async function startLab(options: LabOptions) {
  findProgram('turnserver', 'coturn');
  findProgram('nft', 'nftables');
  const lab = await Lab.start({ coturn: true, turn: true, ...options });
  untilRowEnds({ stop: () => lab.close() });
  return lab;
}

interface Caller {
  name: string;
  dial(): unknown;
  hangUp(): Promise<unknown>;
}

const HOSTS = ['lan', 'farlan'] as const;

async function ourPhones(lab: Lab, registrar: Kamailio, ice: boolean): Promise<Caller> {
  const users = ice ? ['alice', 'bob'] : ['erin', 'frank'];
  const [caller] = await Promise.all(
    HOSTS.map((host, i) => {
      const phone = { ...accountOn(registrar, users[i]), ...relayOf(lab), ice };
      return startTonePhone(lab, { host, phone });
    }),
  );
  return {
    name: ice ? 'stunmux' : 'stunmux without ICE',
    dial: () => caller.command('dial', users[1]),
    hangUp: () => caller.command('hangUp'),
  };
}

async function pjsuaPhones(lab: Lab, registrar: Kamailio): Promise<Caller> {
  const [caller] = await Promise.all(
    HOSTS.map((host, i) => startPjsua(lab, { host, user: ['carol', 'dave'][i], registrar })),
  );
  return { name: 'pjsua', dial: () => caller.dial('dave'), hangUp: caller.hangUp };
}

/** G.711 that arrives at a host, bare or in ChannelData. */
const AUDIO = 'udp and ((udp[4:2] = 180 and udp[8] = 0x80) or (udp[4:2] = 184 and udp[12] = 0x80))';

async function listenOn(lab: Lab, host: Host) {
  const flags = ['-i', 'eth0', '-Q', 'in', '-n', '-tt', '-l', '--immediate-mode', '-Z', 'root'];
  const tcpdump = lab.spawn(host, [findProgram('tcpdump', 'tcpdump'), ...flags, AUDIO]);
  await tcpdump.waitFor(/listening on/);
  return tcpdump;
}

async function dialToAudio(kind: string, options: LabOptions): Promise<Series[]> {
  const lab = await startLab(options);
  const registrar = await startKamailio(lab);
  const callers = [
    await ourPhones(lab, registrar, true),
    await (PJSUA ? pjsuaPhones(lab, registrar) : ourPhones(lab, registrar, false)),
  ];
  const taps = await Promise.all(HOSTS.map((host) => listenOn(lab, host)));
  const times = await interleave(7, callers, async ({ dial, hangUp }) => {
    // coturn answers 437 for a while after a release, and pjsua then fails the call.
    await sleep(2200);
    for (const tap of taps) tap.stdout = '';
    const start = Date.now();
    const dialled = dial();
    const firsts = await Promise.all(taps.map((tap) => tap.waitFor(/^(\d+\.\d+) /m)));
    await Promise.all([dialled, sleep(300)]);
    await hangUp();
    return Math.max(...firsts.map(([, seconds]) => 1000 * Number(seconds))) - start;
  });
  await lab.close();
  return callers.map(({ name }, i) => ({
    name: `${name}, ${kind}`,
    unit: 'ms',
    samples: times[i],
  }));
}

export const dial: Row = {
  title: 'from dialling until audio arrives at both phones, each behind its NAT',
  async run() {
    findProgram('kamailio', 'kamailio');
    const pairs = [
      await dialToAudio('direct', { mapping: 'eim', far: 'eim/apdf' }),
      await dialToAudio('relayed', { mapping: 'apdm', far: 'apdm/apdf' }),
    ];
    const goals = pairs.map(([ours, theirs]) => ({
      name: `of the time of ${theirs.name}`,
      value: ratio(ours, theirs),
      atMost: 1,
    }));
    return { series: pairs.flat(), goals: PJSUA ? goals : [] };
  },
};

export const packet: Row = {
  title: "send or receive a call's G.711 packet",
  async run() {
    const lab = await startLab({ mapping: 'apdm' });
    await lab.spawn('wan', onCore('load', script('echo-peer', `${lab.net}.20`))).waitFor(/ready/);
    const released = process.env.STUNMUX_RELEASED;
    const command = onCore('subject', script('packet', lab.net, ...(released ? [released] : [])));
    const [rounds] = await interleave(3, [command], async () => {
      const { code, stdout, stderr } = await lab.run('lan', command);
      assert.equal(code, 0, stderr);
      return JSON.parse(stdout);
    });
    const series = ['direct', 'relayed', 'direct, in the release']
      .slice(0, rounds[0].length)
      .map((name, i) => ({
        name,
        unit: 'ns of CPU a packet',
        samples: rounds.map((one) => one[i]),
      }));
    const [direct, relayed, before] = series;
    const goals: Goal[] = [
      { name: 'times the cost of a direct packet', value: ratio(relayed, direct), atMost: 1.2 },
    ];
    if (before)
      goals.push({
        name: "times the release's direct packet",
        value: ratio(direct, before),
        atMost: 1,
      });
    return { series, goals };
  },
};
