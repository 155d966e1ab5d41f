// Our ICE agent. Prints its attributes, reads the peer's from stdin, and reports what it hears.
// Arguments: `controlling` or `controlled`, and the address of a relay.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { systemClock } from '../../../dist/lib/base/clock.js';
import { IceAgent, readIce, writeIce } from '../../../dist/lib/ice/index.js';
import { attach, sourceAddress } from '../../../dist/lib/index.js';
import { socketOf } from '../../../dist/lib/stun/attachment.js';
import { allocateRelay } from '../../../dist/lib/turn/index.js';

const [role, server] = process.argv.slice(2);
const socket = createSocket('udp4').bind();
await once(socket, 'listening');
const stun = attach(socket);
const user = { username: 'lab', credential: 'secret', timeout: 20_000 };
const relay = await allocateRelay(stun, { urls: `turn:${server}?transport=udp`, ...user });
const { path } = socketOf(stun);
const host = { ...stun.local, address: await sourceAddress(relay.server) };
const candidates = [
  { kind: 'host', endpoint: host, path },
  { kind: 'stun', endpoint: relay.mapped, path },
  { kind: 'relay', endpoint: relay.endpoint, path: relay },
];
const controlling = role === 'controlling';
const agent = new IceAgent({ clock: systemClock, controlling, components: [candidates] });
agent.on('change', () =>
  console.log(agent.state, agent.selected(1)?.isRelayed ? 'relayed' : 'direct'),
);
for (const one of [path, relay]) {
  one.listen((packet, from) => {
    if (agent.isVerified(1, from) && packet[0] === 0x80) console.log('heard');
  });
}
setInterval(() => {
  const pair = agent.selected(1);
  pair?.local.path.send(Buffer.alloc(12, 0x80), pair.remote);
}, 50);

console.log('ice', JSON.stringify(writeIce(agent.description)));
for await (const line of createInterface(process.stdin)) agent.setRemote(readIce(JSON.parse(line)));
