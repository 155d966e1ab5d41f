import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import type { Diagnosis } from '../../../lib/diagnose/index.js';
import { run, STUNMUX } from '../../support/program.js';
import type { Host, Lab } from '../lab.js';

/** Long enough to judge a call's audio, also if a busy machine starts it late. */
export const talk = () => sleep(4000);

/** Starts tcpdump. The function that it returns stops it, and diagnoses the file. */
export async function record(lab: Lab, host: Host, flags = '-i any') {
  const file = join(lab.dir, `${host}${flags.replace(/\W+/g, '-')}.pcap`);
  const options = ['-Z', 'root', '-U', '--immediate-mode', '-B', '16384', '-s', '4000', '-w', file];
  const tcpdump = lab.spawn(host, ['tcpdump', ...flags.split(' '), ...options]);
  await tcpdump.waitFor(/listening on/);
  return async () => {
    await tcpdump.stop('SIGINT');
    return diagnoseFile(file);
  };
}

export async function diagnoseFile(file: string) {
  const { code, stdout, stderr } = await run([...STUNMUX, 'diagnose', '--json', file]);
  expect(stderr).toBe('');
  const diagnosis: Diagnosis = JSON.parse(stdout);
  const faults = diagnosis.findings.filter(({ severity }) => severity === 'fault');
  expect(code).toBe(faults.length > 0 ? 1 : 0);
  return { ...diagnosis, file, firstFault: faults[0]?.cause };
}

/** Each stream's endpoints, SSRC, packets and loss, by tshark. */
export async function streamsByTshark(file: string) {
  // Or it takes the RTP after a refused switch to fax for T.38.
  const flags = ['-o', 't38.dissect_possible_rtpv2_packets_as_rtp:TRUE'];
  const { stdout } = await run(['tshark', '-r', file, ...flags, '-q', '-z', 'rtp,streams']);
  const rows = stdout.matchAll(/(\S+) +(\d+) +(\S+) +(\d+) 0x(\w{8}) .*? (\d+) +(-?\d+) \(/g);
  return [...rows]
    .map(([, from, fromPort, to, toPort, ssrc, packets, lost]) =>
      [from, fromPort, to, toPort, Number.parseInt(ssrc, 16), packets, lost].join(' '),
    )
    .sort();
}

/** The same for the streams of calls. tshark counts a duplicate as a packet, and against the loss. */
export function streamsOf({ calls }: Diagnosis) {
  const split = (endpoint: string) => endpoint.replace(/^\[?(.*?)\]?:(\d+)$/, '$1 $2');
  return calls
    .flatMap(({ audio }) => audio.flatMap(({ streams }) => streams))
    .map(({ source, destination, ssrc, packets, duplicates, lost }) =>
      [split(source), split(destination), ssrc, packets + duplicates, lost - duplicates].join(' '),
    )
    .sort();
}
