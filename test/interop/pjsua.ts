import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { writeTone } from '../support/tone.js';
import type { Kamailio } from './kamailio.js';
import type { Host, Lab } from './lab.js';

/** Debian has no pjsua, so this variable names one. */
export const PJSUA = process.env.PJSUA;
export const PJSUA_TONE = 1300;

interface PjsuaOptions {
  host: Host;
  user: string;
  registrar: Kamailio;
  flags?: string[];
}

/** pjsua with ICE and the lab's relay. It answers by itself, plays a tone and records. */
export async function startPjsua(lab: Lab, { host, user, registrar, flags = [] }: PjsuaOptions) {
  const dir = mkdtempSync(join(lab.dir, 'pjsua-'));
  const recording = join(dir, 'heard.wav');
  const program = lab.spawn(
    host,
    [
      ...['stdbuf', '-oL', PJSUA, '--no-color', '--no-tcp', '--log-level=4', '--auto-answer=200'],
      ...[`--id=sip:${user}@${registrar.endpoint}`, `--registrar=sip:${registrar.endpoint}`],
      ...['--realm=*', `--username=${user}`, `--password=${registrar.password}`],
      ...['--use-ice', `--stun-srv=${lab.net}.12`, '--use-turn', `--turn-srv=${lab.net}.14:3478`],
      ...['--turn-user=lab', '--turn-passwd=secret', '--dis-codec=*', '--add-codec=PCMU'],
      ...['--null-audio', '--snd-auto-close=-1', '--clock-rate=8000', '--ec-tail=0', '--no-vad'],
      ...[
        '--no-tones',
        '--auto-play',
        `--play-file=${writeTone(join(dir, 'tone.wav'), PJSUA_TONE, 1)}`,
      ],
      ...['--auto-rec', `--rec-file=${recording}`, ...flags],
      // It looks its own host name up for each call, and would wait 5 s for the lab's silent DNS.
    ],
    { nameserver: '127.0.0.1' },
  );
  await program.waitFor(/registration success/);
  const type = (...lines: string[]) => program.child.stdin?.write(`${lines.join('\n')}\n`);
  return {
    program,
    dial: (callee: string) => type('m', `sip:${callee}@${registrar.endpoint}`),
    async hangUp() {
      program.stdout = '';
      type('h');
      await program.waitFor(/is DISCONNECTED/);
    },
    /** Ends it, and returns the file with all that it has heard. */
    async quit() {
      type('q');
      await program.exited;
      return recording;
    },
  };
}
