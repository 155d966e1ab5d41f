import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { parseFlags } from '../../examples/softphone/flags.js';
import { checkWritable, readWav } from '../../examples/softphone/wav.js';
import { Program, projectPath } from '../support/program.js';
import { secondsOfTone, writeTone } from '../support/tone.js';

const dir = mkdtempSync(join(tmpdir(), 'softphone-'));
afterAll(() => rmSync(dir, { recursive: true }));

function softphone(...flags: string[]) {
  const main = projectPath('dist/examples/softphone/main.js');
  const program = new Program([
    process.execPath,
    main,
    '--stun',
    'off',
    '--gateway',
    'off',
    ...flags,
  ]);
  onTestFinished(() => void program.child.kill('SIGKILL'));
  return program;
}

test('two softphones hear each other, and exit 0', async () => {
  const files = (name: string, hertz: number) => [
    ...['--play', writeTone(join(dir, `${name}.wav`), hertz, 5)],
    ...['--record', join(dir, `${name}-heard.wav`)],
  ];
  const bob = softphone('--answer', '--user', 'bob', '--port', '0', ...files('bob', 700));
  const [, port] = await bob.waitFor(/advertised sip:bob@.*:(\d+)\nwaiting/);
  const target = `sip:bob@127.0.0.1:${port}`;
  const alice = softphone('--call', target, '--duration', '800ms', ...files('alice', 440));

  for (const { code, stdout, stderr } of await Promise.all([alice.exited, bob.exited])) {
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toMatch(/advertised RTP 127\.0\.0\.1:\d+.*sent \d+ RTP packets, received \d+/s);
  }
  expect(secondsOfTone(join(dir, 'alice-heard.wav'), 700)).toBeGreaterThan(0);
  expect(secondsOfTone(join(dir, 'bob-heard.wav'), 440)).toBeGreaterThan(0);
});

test('the menu bot plays its menu, answers key 1, and hangs up at another', async () => {
  const registrar = createSocket('udp4').bind(0, '127.0.0.1');
  onTestFinished(() => void registrar.close());
  await once(registrar, 'listening');
  const folder = mkdtempSync(join(dir, 'bot-'));
  const uri = `bot@127.0.0.1:${registrar.address().port}`;
  const options = { uri, stunServers: [], gateway: false, srtp: 'optional' };
  writeFileSync(join(folder, 'phone.json'), JSON.stringify(options));
  for (const [name, hertz, seconds] of [
    ['menu', 700, 0.4] as const,
    ['hours', 1000, 60] as const,
  ]) {
    writeFileSync(join(folder, `${name}.sln`), readWav(writeTone(join(dir, name), hertz, seconds)));
  }
  const main = projectPath('dist/examples/menu-bot/main.js');
  const bot = new Program([process.execPath, main], { cwd: folder });
  onTestFinished(() => void bot.child.kill('SIGKILL'));
  const [request, from] = await once(registrar, 'message');
  registrar.send(String(request).replace(/.*/, 'SIP/2.0 200 OK'), from.port, from.address);

  const heard = join(folder, 'heard.wav');
  const flags = ['--srtp', 'required', '--keys', '111111#', '--record', heard];
  const caller = await softphone('--call', `sip:bot@127.0.0.1:${from.port}`, ...flags).exited;
  expect(caller).toMatchObject({ code: 0, stdout: expect.stringContaining('PCMU, encrypted') });
  expect(secondsOfTone(heard, 700)).toBeGreaterThan(0);
  expect(secondsOfTone(heard, 1000)).toBeGreaterThan(0);
  // The call ended in mid-prompt, which must not end the bot.
  expect(await bot.stop()).toMatchObject({ signal: 'SIGTERM', stderr: '' });
});

test('a recording that cannot be written is refused before the call', async () => {
  expect(await softphone('--answer', '--port', '0', '--record', dir).exited).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('--record needs a file'),
  });
  expect(() => checkWritable(join(dir, 'missing', 'out.wav'))).toThrow('no such file or directory');
  checkWritable(join(dir, 'new.wav'));
  expect(existsSync(join(dir, 'new.wav'))).toBe(false);
});

test('--help prints the usage', async () => {
  const stdout = expect.stringMatching(/^Usage: /);
  expect(await softphone('--help').exited).toMatchObject({ code: 0, stdout, stderr: '' });
});

test('with nobody reading its output, it goes on, and tells plainly why a call fails', async () => {
  const program = softphone('--call', 'sip:bob@127.0.0.1;transport=sctp');
  program.child.stdout?.destroy();
  const { code, stderr } = await program.exited;
  expect(code).toBe(1);
  expect(stderr).toMatch(/^(softphone: .*\n)+$/);
  expect(stderr).toContain('the call could not be placed: cannot send to');
});

test.each([
  ['--user bob --registrar sip:pbx.test:5070', 'pbx.test:5070', 'pbx.test:5070'],
  ['--user sip:bob@home.test', 'home.test', 'home.test'],
  ['--user bob@home.test --registrar pbx.test', 'home.test', 'pbx.test'],
])('understands %s', (flags, domain, registrar) => {
  const args = `--stun off --answer ${flags}`.split(' ');
  expect(parseFlags(args)).toMatchObject({ user: 'bob', domain, registrar });
});

test('a WAV file in another format gets a clear error', () => {
  const wide = writeTone(join(dir, 'wide.wav'), 440, 1, 44_100);
  expect(() => readWav(wide)).toThrow(/has 44100 Hz, 1 channel.* Convert it: sox /);
  writeFileSync(join(dir, 'song.mp3'), 'ID3');
  expect(() => readWav(join(dir, 'song.mp3'))).toThrow('song.mp3 is not a WAV file.');
});

test.each([
  ['--answer', 'name a STUN server'],
  ['--stun off', 'either --call or --answer'],
  ['--stun off --answer --call bob', 'either --call or --answer'],
  ['--stun off --answer --registrar localhost', 'needs --user'],
  ['--stun off --answer --user a:b', '--user needs a name'],
  ['--stun off --answer --user bob --registrar wss://pbx.test', '--registrar: '],
  ['--stun off --call bob', 'needs a whole address'],
  ['--stun off --answer --srtp on', 'off, optional or required'],
  ['--stun off --answer --keys 1x', '--keys needs'],
  ['--stun off --answer --duration 5', 'such as 500ms'],
])('refuses the flags %s', (flags, message) => {
  expect(() => parseFlags(flags.split(' '))).toThrow(message);
});
