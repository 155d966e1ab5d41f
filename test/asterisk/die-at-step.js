// Preloaded with --import. Before each file operation it looks at the directory DIE_IN, and kills
// the run once that has changed DIE_AT times.
import { createHook } from 'node:async_hooks';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const { DIE_AT, DIE_IN } = process.env;

function look() {
  const sizeOf = (name) => statSync(join(DIE_IN, name), { throwIfNoEntry: false })?.size;
  return readdirSync(DIE_IN)
    .map((name) => `${name} ${sizeOf(name)}`)
    .join();
}

let step = 0;
let seen = look();

createHook({
  init(_, type) {
    if (type !== 'FSREQPROMISE' && type !== 'FILEHANDLECLOSEREQ') return;
    const before = seen;
    seen = look();
    if (seen !== before && ++step === Number(DIE_AT)) process.kill(process.pid, 'SIGKILL');
  },
}).enable();
