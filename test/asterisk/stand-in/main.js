import { createServer } from 'node:net';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { answer, readState } from './console.js';

const home = process.env.STAND_IN_HOME;
const { values } = parseArgs({
  options: {
    config: { type: 'string', short: 'C' },
    remote: { type: 'boolean', short: 'r' },
    command: { type: 'string', short: 'x' },
    ami: { type: 'string' },
  },
});

if (values.ami) {
  const { amiHandler } = await import('./ami.js');
  const server = createServer(amiHandler((command) => answer(home, command)));
  server.listen(Number(values.ami), () => console.log('listening'));
} else {
  const state = readState(home);
  const isFound =
    !state?.needsConfigFlag || values.config === join(state.directory, 'asterisk.conf');
  const reply = isFound ? answer(home, values.command) : undefined;
  if (reply === undefined) {
    console.error(`Unable to connect to remote asterisk (does ${home}/asterisk.ctl exist?)`);
    process.exitCode = 1;
  } else process.stdout.write(reply);
}
