import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { secondsOfTone } from '../support/tone.js';
import { OUR_TONE, startScript, stunServersOf } from './call-support.js';
import type { Kamailio } from './kamailio.js';
import type { Host, Lab } from './lab.js';

const HEARING_TIMEOUT_MS = 45_000;

export interface TonePhoneOptions {
  host?: Host;
  tone?: number;
  /** For `createPhone`. */
  phone: object;
}

/** Starts our phone, which answers by itself and plays a tone in each call. */
export async function startTonePhone(lab: Lab, { host, tone = OUR_TONE, phone }: TonePhoneOptions) {
  const options = { stunServers: stunServersOf(lab), gateway: false, ...phone };
  const program = startScript(lab, 'tone-phone', { tone, phone: options }, host);
  await program.waitFor(/^ready$/m);
  let commands = 0;

  /** `dial`, `hold`, `resume`, `hangUp`, or `state` for the call's `path` and `advertised`. */
  const command = async (name: string, argument?: string) => {
    const id = ++commands;
    program.child.stdin?.write(`${JSON.stringify([id, name, argument])}\n`);
    return JSON.parse((await program.waitFor(new RegExp(`^done ${id} (.*)\n`, 'm')))[1]);
  };

  /** Listens from now on until it has half a second of the tone, and returns the call's state. */
  const hears = async (hertz: number) => {
    const file = join(lab.dir, `heard-${program.child.pid}.wav`);
    for (const deadline = performance.now() + HEARING_TIMEOUT_MS; performance.now() < deadline; ) {
      await command('record', file);
      if (secondsOfTone(file, hertz) >= 0.5) return command('state');
    }
    throw new Error(`no tone of ${hertz} Hz was heard\n${program.stderr}`);
  };
  return { program, command, hears };
}

export function accountOn({ endpoint, password }: Kamailio, user: string) {
  return { uri: `sip:${user}@${endpoint}`, password };
}

/** Options for the relay of a lab with `turn`. */
export function relayOf(lab: Lab, scheme = 'turn') {
  const iceServers = [{ urls: `${scheme}:${lab.net}.14`, username: 'lab', credential: 'secret' }];
  return { iceServers, tls: { ca: readFileSync(lab.runFile('turn.crt'), 'utf8') } };
}

/** Counts, on the relay's own host, what its relayed ports hold and carry. */
export async function meterRelay(lab: Lab) {
  // G.711 packets are longer than any of ICE's.
  const isAudio = 'udp length 180-200';
  await lab.sh(`ip netns exec relay nft -f - <<RULES
    table ip tally {
      counter audio { }
      chain in { type filter hook input priority filter; udp dport >= 49152 ${isAudio} counter name audio; }
      chain out { type filter hook output priority filter; udp sport >= 49152 ${isAudio} counter name audio; }
    }\nRULES`);
  return {
    /** Since the last time. */
    async packets() {
      const counter = await lab.sh('ip netns exec relay nft reset counter ip tally audio');
      return Number(/packets (\d+)/.exec(counter)?.[1]);
    },
    async allocations() {
      return Number(await lab.sh(`ip netns exec relay ss -Hlun 'sport >= 49152' | wc -l`));
    },
  };
}
