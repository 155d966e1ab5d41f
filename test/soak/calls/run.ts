import { join } from 'node:path';
import { Lab } from '../../interop/lab.js';
import { projectPath } from '../../support/program.js';
import { memoryChecks, memoryRows } from '../memory.js';
import type { Verdict } from '../verdict.js';
import type { Orders, Outcome } from './caller.js';

const script = (name: string) => [
  process.execPath,
  '--import',
  'tsx',
  projectPath(`test/soak/calls/${name}.ts`),
];

/** Whole calls in natlab, from behind a symmetric NAT, with coturn as the relay. */
export async function soakCalls(orders: Pick<Orders, 'calls' | 'duration' | 'seed'>) {
  const lab = await Lab.start({ mapping: 'apdm', filtering: 'apdf', coturn: true, turn: true });
  try {
    const certificates = [join(lab.dir, 'callee.crt'), lab.runFile('turn.crt')];
    const callee = lab.spawn('wan', [...script('callee'), `${lab.net}.20`, certificates[0]]);
    await callee.waitFor(/ready/);
    const all: Orders = { ...orders, net: lab.net, certificates };
    const timeout = orders.duration + 120_000;
    const { code, stdout, stderr } = await lab.run(
      'lan',
      [...script('caller'), JSON.stringify(all)],
      { timeout },
    );
    process.stderr.write(callee.stderr + stderr);
    if (code !== 0) throw new Error('the caller has crashed, or did not end by itself.');
    return verdictOn(JSON.parse(stdout));
  } finally {
    await lab.close();
  }
}

function verdictOn({ tallies, samples }: Outcome): Verdict {
  const kinds = Object.entries(tallies);
  const rows = kinds.map(([kind, { calls, relayed, sent, echoed }]) => [
    `calls, ${kind}`,
    `${calls} (${relayed} relayed), with ${sent.toLocaleString('en')} packets sent and ${sent - echoed} lost`,
  ]);
  const checks = kinds.flatMap(([kind, tally]) =>
    Object.entries({
      'a call failed': tally.failed === 0,
      'a call was not encrypted': tally.encrypted === tally.calls - tally.failed,
      // A call does not wait for a relay that is slow to allocate, and this peer latches.
      'most calls missed the relay': !kind.startsWith('relayed') || tally.relayed > tally.calls / 2,
      'no audio came back': tally.decoded > 0,
      'RTP was lost or repeated': tally.echoed === tally.sent,
      'RTP was altered or out of sequence': tally.altered === 0,
      'keys were lost or repeated': tally.wrongKeys === 0,
    }).map(([fault, holds]) => [`${fault} (${kind})`, holds]),
  );
  return {
    rows: { ...Object.fromEntries(rows), ...memoryRows('calls', samples) },
    checks: { ...Object.fromEntries(checks), ...memoryChecks('calls', samples) },
  };
}
