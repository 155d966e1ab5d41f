import { expect, test } from 'vitest';
import { help } from '../../plugins/cli/commands/serve.js';
import { planOf } from '../../plugins/cli/serve/plan.js';
import { startHere } from '../../plugins/cli/serve/service.js';
import { SERVER_FLAGS } from '../../plugins/cli/serve/settings.js';
import { serverForTest } from '../server/clients.js';
import { scratch } from '../server/serve.js';

const plan = (line: string) => planOf(line.split(' '), { STUNMUX_NONCE_SECRET: 's' });
const optionsOf = async (line: string) => (await plan(line)).servers.map(({ options }) => options);
const withFile = (flag: string, content: string | Buffer) =>
  `${flag} ${scratch({ file: content })('file')}`;
const config = (...configurations: unknown[]) =>
  withFile('--configfile', JSON.stringify({ configurations }));

test("every flag of stuntman's is read", async () => {
  const line =
    '--mode FULL --primaryinterface eth0 --altinterface 192.0.2.2 --primaryport 5000 ' +
    '--altport=5001 --family 4 --protocol tcp --maxconn 100000 --primaryadvertised 203.0.113.1 ' +
    '--altadvertised 203.0.113.2 --ddp --reuseaddr --verbosity 3';
  const { servers, verbosity } = await plan(line);
  expect(verbosity).toBe(3);
  expect(servers[0].options).toEqual({
    mode: 'full',
    address: ['eth0'],
    altAddress: ['192.0.2.2'],
    port: 5000,
    altPort: 5001,
    family: ['IPv4'],
    protocol: ['tcp'],
    maxConnections: 100_000,
    advertisedAddress: ['203.0.113.1'],
    altAdvertisedAddress: ['203.0.113.2'],
    ddp: true,
    reuseAddress: true,
    nonceSecret: 's',
  });
});

test.each([
  ['-mode full -primaryport=9 --prot tcp -v 1', { mode: 'full', port: 9, protocol: ['tcp'] }],
  [
    '--family 4,6 --protocol udp --protocol TCP',
    { family: ['IPv4', 'IPv6'], protocol: ['udp', 'tcp'] },
  ],
  ['--primaryinterface [::1],lo', { address: ['::1', 'lo'] }],
  ['--rate-limit 20 --idle-timeout 2m', { rateLimit: 20, idleTimeout: 120_000 }],
])('%s is understood', async (line, options) => {
  expect(await optionsOf(line)).toMatchObject([options]);
});

test('--help names every flag of a server', () => {
  expect(SERVER_FLAGS.filter((flag) => !new RegExp(`--${flag}[ ,]`).test(help))).toEqual([]);
});

test.each([
  ['--primaryport 0', '--primaryport must be a whole number from 1 to 65535, not "0"'],
  ['--altport 34x', '--altport must be a whole number from 1 to 65535, not "34x"'],
  ['--maxconn 100001', '--maxconn must be a whole number from 1 to 100000'],
  ['--family 5', '--family must be 4, 6 or both'],
  ['--workers 0', '--workers must be a whole number from 1 to 256'],
  ['--metrics 9478', '--metrics needs HOST:PORT'],
  ['--primary 1', "Unknown option '--primary'"],
  ['--realm example.org', '--realm needs --users-file or --user'],
  ['--user hunter2', /^--user needs NAME:PASSWORD\.$/],
  ['--users-file=', '--users-file: cannot read'],
  ['--cert /nonexistent', '--cert: cannot read /nonexistent: there is no such file'],
  ['--configfile /dev/zero', '--configfile: cannot read /dev/zero: it is larger than 1 MiB'],
])('%s is refused by name', async (line, message) => {
  await expect(plan(line)).rejects.toThrow(message);
});

test.each([
  ['--primaryinterface nosuch0', '--primaryinterface "nosuch0" is neither an IP address nor an'],
  ['--primaryinterface 203.0.113.7', '--primaryinterface: cannot open UDP 203.0.113.7:3478'],
  [
    '--mode full --primaryinterface 127.0.0.1 --altinterface 127.0.0.1',
    '--primaryinterface and --altinterface are both 127.0.0.1',
  ],
])("the server's complaint about %s is in the user's words", async (line, message) => {
  await expect(startHere((await plan(line)).servers)).rejects.toThrow(message);
});

test('a taken port names its configuration, and undoes the ones before it', async () => {
  const { port } = (await serverForTest({ address: '127.0.0.78' })).primary;
  const at = (primaryinterface: string) => ({ primaryinterface, primaryport: port });
  const { servers } = await plan(config(at('127.0.0.79'), at('127.0.0.78')));
  await expect(startHere(servers)).rejects.toThrow(/configuration 2: --primaryport: cannot open/);
  await serverForTest({ address: '127.0.0.79', port });
});

const CLEAN = `${JSON.stringify(
  {
    configurations: [
      { _description: 'one', mode: 'full', altinterface: '', primaryport: '3000', ddp: '1' },
      { description: 'two', family: '6', protocol: 'tcp', maxconn: '', ddp: '0' },
    ],
  },
  undefined,
  2,
)}\n`;

test.each([
  ['as stuntman has it', CLEAN],
  ['with a BOM and CRLF', `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`],
  ['in UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['with a Latin-1 description', Buffer.from(CLEAN.replace('one', 'Zürich'), 'latin1')],
  ['with numbers', CLEAN.replace(/"(\d+)"/g, '$1')],
  [
    'with booleans and null',
    CLEAN.replace('"1"', 'true').replace('"0"', 'false').replace('""', 'null'),
  ],
  ['with other spellings', CLEAN.replace('primaryport', 'primary_Port').replace('tcp', ' TCP ')],
])('a configuration file %s reads the same', async (_, content) => {
  const { servers, warnings } = await plan(withFile('--configfile', content));
  expect(warnings).toEqual([expect.stringContaining('--ddp bans a user')]);
  expect(servers.map(({ options }) => options)).toEqual([
    { mode: 'full', port: 3000, ddp: true, nonceSecret: 's' },
    { family: ['IPv6'], protocol: ['tcp'], ddp: false, nonceSecret: 's' },
  ]);
});

test('flags are defaults for a file, whose paths start beside it', async () => {
  const configurations = [
    { maxconn: '', primaryprot: 1 },
    { maxconn: 7, 'users-file': 'users' },
  ];
  const path = scratch({ conf: JSON.stringify({ configurations }), users: 'ann:secret' });
  const { servers, warnings } = await plan(`--maxconn 5 --configfile ${path('conf')}`);
  expect(servers.map(({ options }) => options.maxConnections)).toEqual([5, 7]);
  expect(servers.map(({ users }) => users?.get('ann'))).toEqual([undefined, 'secret']);
  expect(warnings).toEqual([
    expect.stringContaining('configuration 1: "primaryprot" is no setting'),
  ]);
});

test.each([
  ['', /near line 1: this is not JSON/],
  [CLEAN.replace('"3000",', '"3000"'), /near line 8: this is not JSON/],
  [CLEAN.replace('"tcp"', 'hunter2'), /^(?!.*hunter2).*near line 13: this is not JSON/],
  ['{"configurations": []}', /it needs \{"configurations"/],
  ['{"configurations": ["udp"]}', /configuration 1: it must be an object/],
  ['{"configurations": [{"mode": {}}]}', /configuration 1, "mode": the value must be a text/],
  [CLEAN.replace('3000', '70000'), /configuration 1: --primaryport must be a whole number/],
])('a wrong configuration file, case %#, is refused with the place', async (content, message) => {
  await expect(plan(withFile('--configfile', content))).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
    message: expect.stringMatching(message),
  });
});

test('a users file may be untidy, and a password may have colons', async () => {
  const file = withFile('--users-file', '\ufeff# staff\r\nann : a:b#c \r\n\r\nconstructor:x');
  const [{ users }] = (await plan(`${file} --user bob:y`)).servers;
  expect(Object.fromEntries(users ?? [])).toEqual({ ann: 'a:b#c', constructor: 'x', bob: 'y' });
});

test.each([
  ['# nobody yet\n', 'names no user'],
  ['ann:a\nbob:\n', 'line 2 needs NAME:PASSWORD'],
  ['ann:a\nann:b\n', 'line 2 gives "ann" a second password'],
  [Buffer.from('ann:grüß', 'latin1'), 'line 1 is not in UTF-8'],
])('a wrong users file, case %#, is refused', async (content, message) => {
  await expect(plan(withFile('--users-file', content))).rejects.toThrow(message);
});

test('a comment after a password is part of it, with a warning that hides the password', async () => {
  const file = 'ann:secret # sales\nbob:pass#word\ncy:secret\t; support\n# dan:gone\n';
  const { servers, warnings } = await plan(withFile('--users-file', file));
  expect(servers[0].users?.get('ann')).toBe('secret # sales');
  expect(warnings).toEqual([1, 3].map((n) => expect.stringMatching(`line ${n}: .*comment`)));
  expect(warnings.join()).not.toContain('secret');
});
