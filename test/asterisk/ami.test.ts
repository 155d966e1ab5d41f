import type { Socket } from 'node:net';
import { describe, expect, test } from 'vitest';
import { applyPlan } from '../../plugins/asterisk/index.js';
import { Pbx, serve, transport } from './pbx.js';
import { amiHandler, SECRET } from './stand-in/ami.js';

const [A, B] = ['198.51.100.1', '198.51.100.2'];
const BANNER = 'Asterisk Call Manager/11.0.0\r\n';
const LOGIN = { username: 'admin', secret: SECRET };

async function registered(transports = transport('udp')) {
  const pbx = new Pbx({ 'pjsip.conf': `${transports}[provider]\ntype=registration\n` });
  await pbx.configure(A);
  pbx.start();
  const apply = async (ami: object, options = {}) =>
    applyPlan(await pbx.plan(B), { ami, ...options });
  return { pbx, apply };
}

test('applyPlan reloads and registers through AMI, and never sends the secret', async () => {
  const { pbx, apply } = await registered(transport('b\xc3\xbcro two'));
  let sent = '';
  const server = await serve((socket) => {
    amiHandler(pbx.remote)(socket.on('data', (chunk) => (sent += chunk)));
  });
  const applied = await apply({ ...server, ...LOGIN });
  expect(applied).toMatchObject({
    modules: { res_pjsip: 'reloaded' },
    registered: ['provider'],
    warnings: [],
  });
  expect(pbx.bindings()).toEqual([B]);
  expect(sent).toContain('Events: off');
  expect(sent).not.toContain(SECRET);
});

test.each([
  [{ secret: 'wrong' }, 'AUTH_FAILED', 'refused the login of "admin"'],
  [{ username: 'weak' }, 'AUTH_FAILED', 'Give that user write=command'],
  [{ username: 'admin\r\n\r\nAction: Ping' }, 'INVALID_ARGUMENT', 'must be one line'],
  [{ username: 'a'.repeat(2000) }, 'INVALID_ARGUMENT', 'at most 1000 bytes'],
  [{ secret: undefined }, 'INVALID_ARGUMENT', 'needs a secret'],
  [{ port: 0 }, 'INVALID_ARGUMENT', 'port'],
  [{ tls: true }, 'SOCKET_FAILED', 'TLS to 127.0.0.1'],
])('%j fails with %s', async (options, code, message) => {
  const { pbx, apply } = await registered();
  const failure = apply({ ...(await pbx.serveAmi()), ...options });
  await expect(failure).rejects.toMatchObject({ code, message: expect.stringContaining(message) });
  expect(pbx.commands()).toEqual([]);
});

test("a transport's name cannot start a second action", async () => {
  const { pbx, apply } = await registered(transport('a\r\rAction: Ping'));
  await expect(apply(await pbx.serveAmi())).rejects.toThrow('must be one line');
});

test.each<[string, (socket: Socket) => void, string, number?]>([
  ['is silent', () => {}, 'did not answer the login in 50ms. Check the port', 50],
  ['closes', (socket) => socket.end(BANNER), 'closed the connection'],
  ['is no AMI', (socket) => socket.write('SSH-2.0\x1b[1m\r\n'), 'it sent "SSH-2.0\\x1b[1m"'],
  ['has no line end', (socket) => socket.write('x'.repeat(2 ** 21)), 'over 1 MiB'],
  [
    'has no blank line',
    (socket) => socket.write(BANNER + `A: ${'b'.repeat(99)}\r\n`.repeat(2e4)),
    'over 1 MiB',
  ],
])('a server that %s', async (_, handle, message, timeout) => {
  const { apply } = await registered();
  const server = await serve((socket) => handle(socket.on('error', () => {}).resume()));
  await expect(apply({ ...server, ...LOGIN, timeout })).rejects.toThrow(message);
});

test.each([
  ['queued', 'still booting'],
  ['busy', 'busy with another reload'],
] as const)(
  'a reload that is %s says so, and the trunks stay registered',
  async (fault, advice) => {
    const { pbx, apply } = await registered();
    pbx.failReloads(fault, fault, fault);
    await expect(apply(await pbx.serveAmi(), { timeout: 1 })).rejects.toThrow(advice);
    expect(pbx.bindings()).toEqual([A]);
  },
);

test('with the files right, booting is not taken for a missing module', async () => {
  const { pbx } = await registered();
  const ami = await pbx.serveAmi((command) =>
    command.includes('reload')
      ? 'Asterisk cannot reload a module yet; request queued'
      : 'No such command',
  );
  await expect(applyPlan(await pbx.plan(A), { ami, timeout: 1 })).rejects.toThrow('still booting');
});

describe('the trunks', () => {
  test('are registered again if the caller aborts while they are not', async () => {
    const { pbx, apply } = await registered();
    const life = new AbortController();
    const ami = await pbx.serveAmi((command) => {
      if (command.includes('unregister')) life.abort();
      return pbx.remote(command);
    });
    await expect(apply(ami, { signal: life.signal })).rejects.toMatchObject({ code: 'ABORTED' });
    expect(pbx.bindings()).toEqual([A]);
  });

  test.each([
    [{ isProviderSilent: true }, 'may keep the old address'],
    [{ isRejecting: true }, '[provider] was rejected'],
  ])('with a provider that has %j get a warning', async (provider, warning) => {
    const { pbx, apply } = await registered();
    pbx.set(provider);
    const { warnings } = await apply(await pbx.serveAmi(), { timeout: 1 });
    expect(warnings).toEqual([expect.stringContaining(warning)]);
  });

  test('are left alone by a reload that keeps the Contact', async () => {
    const { pbx } = await registered();
    const plan = await pbx.plan(A, { localNets: ['10.0.0.0/8'] });
    expect((await applyPlan(plan, { ami: await pbx.serveAmi() })).modules.res_pjsip).toBe(
      'reloaded',
    );
    expect(pbx.commands().join()).not.toContain('pjsip send');
  });
});
