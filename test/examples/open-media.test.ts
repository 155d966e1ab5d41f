import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { attach } from '../../lib/index.js';
import { openMedia } from '../../lib/media/index.js';
import { rtpPacket } from '../sipjs/packets.js';
import { openInbox } from '../sipjs/scripted-peer.js';
import { Program, projectPath } from '../support/program.js';

async function startExample(offer: string) {
  const server = await openInbox();
  attach(server.socket);
  const main = projectPath('dist/examples/open-media/main.js');
  const example = new Program([process.execPath, main, `stun:127.0.0.1:${server.port}`]);
  onTestFinished(() => void example.stop('SIGKILL'));
  example.child.stdin?.end(offer);
  return example;
}

test('the example echoes to a borrowed socket, which stays open', async () => {
  const { socket, port } = await openInbox();
  const media = await openMedia({ socket, gateway: false });
  onTestFinished(() => media.close());
  const example = await startExample(await media.offer());
  await example.waitFor(/a=sendrecv/);
  await media.accept(example.stdout);
  media.send(rtpPacket(7));
  let echo: Buffer;
  do [echo] = await once(media, 'rtp');
  while (!echo.equals(rtpPacket(7)));
  expect(media.advertised?.rtp.port).toBe(port);

  await media.close();
  expect([socket.address().port, socket.listenerCount('message')]).toEqual([port, 1]);
  expect(await example.stop('SIGINT')).toMatchObject({ code: 0 });
});

test('closing the borrowed socket closes the media', async () => {
  const socket = createSocket('udp4');
  await expect(openMedia({ socket })).rejects.toThrow('socket must be bound');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const media = await openMedia({ socket, gateway: false });
  await once(socket.close(), 'close');
  await expect(media.offer()).rejects.toMatchObject({ code: 'CLOSED' });
});
