import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { text as readAll } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { type AdminOptions, connectControl, serveControl } from '../../lib/index.js';
import { adminForTest, scratchDirectory } from './support.js';

const socketPath = () => join(scratchDirectory(), 'control.sock');

async function serving(path = socketPath(), options: AdminOptions = {}) {
  const host = adminForTest(options);
  const control = await serveControl(path, host.admin);
  onTestFinished(() => control.close());
  return { ...host, control, path };
}

async function answers(path: string) {
  const client = await connectControl(path);
  const { ok } = await client.execute('help');
  client.close();
  return ok;
}

/** A stand-in for another program's socket. */
async function listenAt(path: string, onConnection?: (socket: Socket) => void) {
  const server = createServer(onConnection).listen(path);
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  return server;
}

/** What a client such as socat gets after the greeting. */
async function exchange(path: string, input: string) {
  const [, ...lines] = (await readAll(connect(path).end(input))).trim().split('\n');
  return lines.map((line) => JSON.parse(line));
}

test('a client gets its own replies in order, and every client the trace', async () => {
  const { path, feed } = await serving();
  const clients = [await connectControl(path), await connectControl(path)];
  const lines = ['stun set debug off', 'nonsense', 'stun set debug on'];
  const replies = await Promise.all(lines.map((line) => clients[0].execute(line)));
  expect(replies.map(({ text }) => text)).toEqual([
    'STUN Debugging Disabled',
    expect.stringMatching(/^No such command/),
    'STUN Debugging Enabled',
  ]);

  feed();
  for (const [text] of await Promise.all(clients.map((client) => once(client, 'trace')))) {
    expect(text).toMatch(/^<-- Binding Request/);
  }
  await expect(clients[0].execute('help\nhelp')).rejects.toThrow('a command is one line.');
});

test('plain lines work, with a BOM, CRLF and no last newline', async () => {
  const { path } = await serving();
  expect(await exchange(path, '\ufeffstun set debug on\r\nstun set debug off')).toEqual([
    { ok: true, text: 'STUN Debugging Enabled' },
    { ok: true, text: 'STUN Debugging Disabled' },
  ]);
});

test('an overlong line is refused before it ends, and the next client is served', async () => {
  const { path } = await serving();
  const socket = connect(path);
  socket.write('x'.repeat(4097));
  expect(await readAll(socket)).toContain('{"ok":false,"text":"a command line may have 4096 bytes');
  expect(await answers(path)).toBe(true);
});

test('under umask 0, no one else can reach the socket at any moment', async () => {
  const umask = process.umask(0);
  onTestFinished(() => void process.umask(umask));
  const path = socketPath();
  const modes = new Set<string>();
  let isLooking = true;
  const look = () => {
    for (const name of fs.readdirSync(dirname(path))) {
      const found = fs.lstatSync(join(dirname(path), name), { throwIfNoEntry: false });
      if (found) modes.add(found.mode.toString(8));
    }
    if (isLooking) setImmediate(look);
  };
  look();
  await serving(path);
  isLooking = false;
  await new Promise(setImmediate);

  modes.delete('40700');
  expect(modes).toEqual(new Set(['140600']));
  expect(fs.readdirSync(dirname(path))).toEqual(['control.sock']);
});

test('a stale socket is replaced, by just one of two that start at once', async () => {
  const path = socketPath();
  const dead = await listenAt(`${path}.0`);
  fs.linkSync(`${path}.0`, path);
  await once(dead.close(), 'close');
  await expect(connectControl(path)).rejects.toThrow('no process listens there');

  const outcomes = await Promise.allSettled([serving(path), serving(path)]);
  expect(outcomes.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  expect(await answers(path)).toBe(true);
});

test('a live socket is refused, and goes on working', async () => {
  const { path } = await serving();
  await expect(serving(path)).rejects.toMatchObject({
    code: 'ADDRESS_IN_USE',
    message: expect.stringContaining('a running process listens there'),
  });
  expect(fs.readdirSync(dirname(path))).toEqual(['control.sock']);
  expect(await answers(path)).toBe(true);
});

test('a regular file is refused and kept', async () => {
  const path = socketPath();
  fs.writeFileSync(path, 'mine');
  await expect(serving(path)).rejects.toThrow('it exists and is not a socket');
  await expect(connectControl(path)).rejects.toMatchObject({ code: 'SOCKET_FAILED' });
  expect(fs.readFileSync(path, 'utf8')).toBe('mine');
});

test.runIf(process.platform === 'linux')('a path may have 107 bytes', async () => {
  const longest = `${scratchDirectory()}/`.padEnd(107, 'x');
  await serving(longest);
  expect(await answers(longest)).toBe(true);
  await expect(serving(`${longest}é`)).rejects.toThrow('is 2 bytes too long for a Unix socket');
  await expect(connectControl(`${longest}x`)).rejects.toThrow('is 1 byte too long');
});

test('other bad paths name the cause', async () => {
  await expect(serving('')).rejects.toThrow('needs a path');
  await expect(serving(`${socketPath()}/a`)).rejects.toThrow('its directory does not exist');
  await expect(connectControl(socketPath())).rejects.toThrow('there is no such socket');
});

test('close drops the clients, also in mid-command, and removes the socket', async () => {
  const stats = vi.fn(() => new Promise<object>(() => {}));
  const { admin, control, path } = await serving(socketPath(), { stats });
  const client = await connectControl(path);
  const waiting = client.execute('stun show stats').catch((error) => error.code);
  await vi.waitUntil(() => stats.mock.calls.length > 0, { timeout: 30_000, interval: 5 });

  await control.close();
  expect(await waiting).toBe('CLOSED');
  await expect(client.execute('help')).rejects.toMatchObject({ code: 'CLOSED' });
  expect([fs.existsSync(path), admin.listenerCount('trace')]).toEqual([false, 1]);
});

test("close leaves a successor's socket alone", async () => {
  const { control, path } = await serving();
  fs.rmSync(path);
  await serving(path);
  await control.close();
  expect(await answers(path)).toBe(true);
});

test('the seventeenth console is told why it is refused', async () => {
  const { path } = await serving();
  await Promise.all(Array.from({ length: 16 }, () => connectControl(path)));
  await expect(connectControl(path)).rejects.toThrow('16 consoles are connected already');
});

test('a console that does not read is spared the trace, and told how much', async () => {
  const { admin, path } = await serving();
  const socket = connect(path);
  await once(socket, 'readable');
  for (let i = 0; i < 20_000; i++) admin.emit('trace', 'x'.repeat(1000));

  let received = -1;
  let leftOut = 0;
  for await (const line of createInterface({ input: socket })) {
    leftOut = Number(/(\d+) left out/.exec(line)?.[1] ?? 0);
    if (leftOut) break;
    received++;
  }
  expect(received).toBeLessThan(2000);
  expect(received + leftOut).toBe(20_000);
});

test("another program's socket gets an error, and no command", async () => {
  const [talker, silent] = [socketPath(), socketPath()];
  const heard: Promise<string>[] = [];
  await listenAt(talker, (socket) => {
    socket.write('pbx/123/22.0\n');
    heard.push(readAll(socket));
  });
  await listenAt(silent, (socket) => socket.resume());

  await expect(connectControl(talker)).rejects.toThrow('it is not a control socket of stunmux');
  await expect(connectControl(silent, { timeout: 20 })).rejects.toMatchObject({ code: 'TIMEOUT' });
  expect(await Promise.all(heard)).toEqual(['']);
});
