import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { applyPlan, planExternalAddress } from '../../../plugins/asterisk/index.js';
import { amiHandler } from '../../asterisk/stand-in/ami.js';
import { type Row, ratio } from '../sheet.js';
import { figuresOf, script, untilRowEnds } from '../subject.js';

const ADDRESS = '198.51.100.1';
const INTERVALS = 10_000;
const TRANSPORTS = ['udp', 'tcp'].map((name) => `[${name}]\ntype=transport\nprotocol=${name}\n`);
/** Serves for both commands that an idle interval gives. */
const REPLY = `external_media_address : ${ADDRESS}
external_signaling_address : ${ADDRESS}
res_pjsip_nat.so   PJSIP NAT Support   0   Running   core
1 modules loaded
`;

const phone = (_: unknown, id: number) => `[${id}]
type=endpoint
context=phones
allow=!all,ulaw
auth=${id}
aors=${id}
[${id}]
type=auth
username=${id}
password=secret
[${id}]
type=aor
max_contacts=1
`;

async function configure() {
  const directory = mkdtempSync(join(tmpdir(), 'bench-watch-'));
  untilRowEnds({ stop: async () => rmSync(directory, { recursive: true }) });
  const sections = [...TRANSPORTS, ...Array.from({ length: 10_000 }, phone)];
  writeFileSync(join(directory, 'pjsip.conf'), sections.join(''));
  const plan = await planExternalAddress({ directory, address: ADDRESS });
  await applyPlan(plan, { reload: false });
  const reply = REPLY + plan.targets[0].localNets.map((net) => `local_net : ${net}\n`).join('');
  writeFileSync(join(directory, 'asterisk'), `#!/bin/sh\necho '${reply}'\n`, { mode: 0o755 });
  const server = createServer(amiHandler(() => reply)).listen(0, '127.0.0.1');
  untilRowEnds({ stop: async () => server.close() });
  await once(server, 'listening');
  return { directory, port: server.address().port };
}

export const watch: Row = {
  title: 'an interval of externip --watch in which nothing changed, on 10,000 endpoints',
  async run() {
    const { directory, port } = await configure();
    const path = `PATH=${directory}:${process.env.PATH}`;
    const measure = (...args: number[]) =>
      figuresOf(['env', path, ...script('watch', directory, ...args)]);
    const rounds = [await measure(100), await measure(100), await measure(100)];
    const long = await measure(INTERVALS, port);
    const series = [
      {
        name: 'an interval, with asterisk -rx',
        unit: 'ms',
        samples: rounds.map(({ idle }) => idle),
      },
      { name: 'a full run', unit: 'ms', samples: rounds.map(({ full }) => full) },
      { name: 'an interval, with AMI', unit: 'ms', samples: [long.idle] },
      { name: 'heap before 10,000 intervals', unit: 'KiB', samples: [long.before / 1024] },
      { name: 'heap after them', unit: 'KiB', samples: [long.after / 1024] },
    ];
    const goals = [
      { name: '% of a full run', value: 100 * ratio(series[0], series[1]), atMost: 10 },
      {
        name: '% more heap after 10,000 intervals',
        value: 100 * (long.after / long.before - 1),
        atMost: 5,
      },
    ];
    return { series, goals };
  },
};
