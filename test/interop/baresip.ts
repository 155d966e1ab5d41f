import { mkdtempSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeTone } from '../support/tone.js';
import type { Host, Lab } from './lab.js';

export interface BaresipOptions {
  /** Where it runs: `wan`, on NET.10, which is the address that it also sends media from. */
  host?: Host;
  address?: string;
  /** Registers as bob with this registrar. */
  registrar?: { endpoint: string; password: string };
  codec?: 'PCMU' | 'PCMA';
  rtcpMux?: boolean;
  /** Insists on SRTP. */
  srtp?: boolean;
  /** For a second baresip on one address. */
  port?: number;
  /** How long his tone lasts; he hangs up at its end. */
  seconds?: number;
}

export const BARESIP_TONE = 700;

/**
 * Starts baresip as "bob", who answers by himself, plays a tone and records what he hears. He knows
 * nothing of NAT, and sends only to the address in our SDP.
 */
export async function startBaresip(lab: Lab, options: BaresipOptions = {}) {
  const { host = 'wan', address = `${lab.net}.10`, registrar, codec = 'PCMU' } = options;
  const { port = 5070, srtp } = options;
  const dir = mkdtempSync(join(lab.dir, 'baresip-'));
  const config = [
    `sip_listen ${address}:${port}`,
    `net_interface ${address}`,
    `audio_source aufile,${writeTone(join(dir, 'tone.wav'), BARESIP_TONE, options.seconds ?? 60)}`,
    'audio_player aubridge,nowhere',
    'audio_alert aubridge,nowhere',
    `rtcp_mux ${options.rtcpMux ? 'yes' : 'no'}`,
    `snd_path ${dir}`,
    'module_path /usr/lib/baresip/modules',
    ...['stdio', 'g711', 'aufile', 'aubridge', 'sndfile', 'srtp'].map(
      (name) => `module ${name}.so`,
    ),
    ...['account', 'menu'].map((name) => `module_app ${name}.so`),
  ];
  const uri = `sip:bob@${registrar?.endpoint ?? `${address}:${port}`}`;
  const account = [
    `<${uri}>`,
    registrar ? `auth_pass=${registrar.password};regint=600` : 'regint=0',
    'answermode=auto',
    `audio_codecs=${codec}`,
    ...(srtp ? ['mediaenc=srtp-mand'] : []),
  ];
  writeFileSync(join(dir, 'config'), `${config.join('\n')}\n`);
  writeFileSync(join(dir, 'accounts'), `${account.join(';')}\n`);
  const program = lab.spawn(host, ['stdbuf', '-oL', 'baresip', '-4', '-s', '-f', dir]);
  await program.waitFor(registrar ? /\[1 binding\]/ : /baresip is ready/);

  return {
    /** Its output includes every SIP message. */
    program,
    uri,
    /** Types a command such as `/dial URI`, `/hold` or `/hangup`. */
    command: (line: string) => void program.child.stdin?.write(`${line}\n`),
    /** Stops it, which completes its WAV files, and returns those of what it heard, oldest first. */
    async recordings() {
      await program.stop();
      const names = readdirSync(dir).filter((name) => name.endsWith('-dec.wav'));
      return names.sort().map((name) => join(dir, name));
    },
  };
}

export type Baresip = Awaited<ReturnType<typeof startBaresip>>;
