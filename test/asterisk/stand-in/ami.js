import { createHash } from 'node:crypto';

const CHALLENGE = '104666617';
/** Every user's. `weak` lacks the permission to run commands. */
export const SECRET = 'open sesame';

const KEY = createHash('md5').update(`${CHALLENGE}${SECRET}`).digest('hex');
const DENIED = ['Error', 'Message: Permission denied'];

/** Each gives the status of its response, and then the other lines. */
const ACTIONS = {
  Challenge: () => ['Success', `Challenge: ${CHALLENGE}`],
  Logoff: () => ['Goodbye'],
  Login({ Username, Key }, session) {
    if (Key !== KEY) return ['Error', 'Message: Authentication failed'];
    session.user = Username;
    return ['Success', 'Message: Authentication accepted'];
  },
  async Command({ Command }, { user, run }) {
    if (!user || user === 'weak') return DENIED;
    const output = (await run(Command)).replace(/\n$/, '').split('\n');
    const status = output[0].startsWith('No such command') ? 'Error' : 'Success';
    return [status, 'Message: Command output follows', ...output.map((line) => `Output: ${line}`)];
  },
};

async function respond(socket, session, block) {
  const action = Object.fromEntries(block.split('\r\n').map((line) => line.split(/: (.*)/s)));
  const [status, ...lines] = await ACTIONS[action.Action](action, session);
  const event = ['Event: FullyBooted', 'Status: Fully Booted', ''];
  const response = [`Response: ${status}`, `ActionID: ${action.ActionID}`, ...lines];
  socket.write([...event, ...response, '', ''].join('\r\n'));
  if (action.Action === 'Login' && !session.user) socket.end();
}

/** A connection handler for a TCP server. `run` gives the reply to a CLI command. */
export function amiHandler(run) {
  return (socket) => {
    const session = { run };
    let pending = '';
    socket.setNoDelay().on('error', () => {});
    socket.write('Asterisk Call Manager/11.0.0\r\n');
    socket.on('data', (chunk) => {
      const blocks = (pending + chunk).split('\r\n\r\n');
      pending = blocks.pop();
      for (const block of blocks) void respond(socket, session, block);
    });
  };
}
