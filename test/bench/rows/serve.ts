import { projectPath } from '../../support/program.js';
import { findProgram, installNpmPeers } from '../peers.js';
import {
  ceiling,
  compile,
  coturn,
  nodeServer,
  SCRATCH,
  type Server,
  type ServerKind,
  startServer,
  stund,
  stunmux,
} from '../servers.js';
import { interleave, median, type Row, ratio, timesTheFastest } from '../sheet.js';
import { cpuSecondsOf, figuresOf, onCore, outputOf, residentKibOf } from '../subject.js';

const LOAD = `${SCRATCH}/load`;

async function load(mode: 'flood' | 'crowd', { name, port }: Server, ...args: number[]) {
  const figures = await figuresOf(onCore('load', [LOAD, mode, port, ...args.map(String)]));
  if (figures.lost > 0) throw new Error(`${name} left ${figures.lost} requests unanswered.`);
  return figures;
}

async function flood(server: Server) {
  const before = cpuSecondsOf(server.program);
  const { answers, seconds } = await load('flood', server, 1000);
  const cpuSeconds = cpuSecondsOf(server.program) - before;
  return { rate: answers / cpuSeconds, busy: (100 * cpuSeconds) / seconds };
}

/** Each server's rate, and the proof that it, not the load generator, set the pace. */
async function race(kinds: ServerKind[]) {
  await compile('load');
  const servers = [];
  for (const kind of kinds) servers.push(await startServer(kind));
  // The first round is for the compiler.
  await interleave(1, servers, flood);
  const results = await interleave(7, servers, flood);
  const series = kinds.map(({ name }, i) => ({
    name,
    unit: 'answers a CPU second',
    samples: results[i].map(({ rate }) => rate),
  }));
  const value = Math.min(...results.map((rounds) => median(rounds.map(({ busy }) => busy))));
  return { series, busy: { name: '% of a core used by the idlest server', value, atLeast: 90 } };
}

export const serve: Row = {
  title: 'stunmux serve on one core',
  async run() {
    await installNpmPeers();
    const others = (['stun', 'werift-ice', 'node:dgram alone'] as const).map(nodeServer);
    const { series, busy } = await race([stunmux(), ...others]);
    return { series, goals: [timesTheFastest(series.slice(0, 3), 1.5), busy] };
  },
};

export const nativeServe: Row = {
  title: 'stunmux serve --engine native on one core',
  async run() {
    findProgram('cc', 'gcc');
    process.env.STUNMUX_ADDON = `${SCRATCH}/datagrams.node`;
    await outputOf([process.execPath, projectPath('dist/lib/server/native/build.js')]);
    const { series, busy } = await race([stunmux('--engine', 'native'), coturn, stund, ceiling]);
    const goals = [
      { name: '% of the bare C loop', value: 100 * ratio(series[0], series[3]), atLeast: 90 },
      { name: 'times coturn', value: ratio(series[0], series[1]), atLeast: 1.45 },
      { name: 'times stund', value: ratio(series[0], series[2]), atLeast: 1 },
    ];
    return { series, goals: [...goals, busy] };
  },
};

async function growth(kind: ServerKind) {
  const server = await startServer(kind);
  await load('crowd', server, 0, 5000);
  const early = residentKibOf(server.program) / 1024;
  await load('crowd', server, 5000, 45_000);
  const late = residentKibOf(server.program) / 1024;
  await server.program.stop();
  return [early, late];
}

export const memory: Row = {
  title: "the server's resident memory, as clients with new addresses come",
  async run() {
    await compile('load');
    // Only with a limit does the server keep anything about a client.
    const kinds = [stunmux(), stunmux('--ddp')];
    const results = await interleave(3, kinds, growth);
    const pairs = kinds.map(({ name }, i) =>
      ['5,000', '50,000'].map((clients, when) => ({
        name: `${name} after ${clients}`,
        unit: 'MiB',
        samples: results[i].map((sizes) => sizes[when]),
      })),
    );
    const goals = pairs.map(([early, late], i) => ({
      name: `% growth of ${kinds[i].name}`,
      value: 100 * (ratio(late, early) - 1),
      atMost: 10,
    }));
    return { series: pairs.flat(), goals };
  },
};
