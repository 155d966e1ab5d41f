import { expect, onTestFinished, test } from 'vitest';
import { bindSocket, createServer, formatEndpoint } from '../../lib/index.js';
import { forecastOf } from '../../plugins/cli/check/natcheck.js';
import { socketForTest } from '../stun/sockets.js';
import { run, STUNMUX } from '../support/program.js';

async function fullServer() {
  const addresses = { address: '127.0.0.1', altAddress: '127.0.0.2' };
  const server = await createServer({ mode: 'full', ...addresses, port: 0, altPort: 0 });
  onTestFinished(() => server.close());
  return formatEndpoint(server.endpoints[0]);
}

test("--json has natcheck's fields", async () => {
  const server = await fullServer();
  const { stdout, code } = await run([...STUNMUX, 'check', '--json', '--server', server]);
  const report = JSON.parse(stdout);
  expect(code).toBe(0);
  expect(report).toMatchObject({
    nat_type: 'EIM',
    nat_type_legacy: 'cone',
    public_endpoint: expect.stringMatching(/^127\.0\.0\.1:\d+$/),
    filtering: { behavior: 'endpoint-independent', tested_against: server },
    hairpinning: true,
    webrtc_forecast: { direct_p2p: 'likely', turn_required: false },
    warnings: ['mapped_address_not_public'],
  });
  expect(report.probes[0]).toMatchObject({ server, mapped: report.public_endpoint });
  expect(Number.isInteger(report.probes[0].rtt_ms)).toBe(true);
});

test('a silent server gives exit code 2, and JSON all the same', async () => {
  const server = formatEndpoint((await socketForTest()).address());
  const flags = ['--json', '--timeout', '200ms', '--server', server];
  const { stdout, code } = await run([...STUNMUX, 'check', ...flags]);
  expect(code).toBe(2);
  expect(JSON.parse(stdout)).toMatchObject({
    nat_type: 'Blocked',
    nat_type_legacy: '',
    public_endpoint: '',
    probes: [{ server, error: 'no answer in time.' }],
    filtering: { behavior: 'untested' },
    hairpinning: null,
    warnings: expect.arrayContaining(['all_probes_failed']),
  });
});

test('the report in a pipe is plain text, with servers from the environment', async () => {
  const env = { STUNMUX_SERVERS: ` ${await fullServer()}, ` };
  const { stdout, stderr } = await run([...STUNMUX, 'check', '--verbose'], { env });
  expect(stdout).toMatch(/^The server is inside this network[ -~\n]* saw 127\.0\.0\.1:[ -~\n]*$/);
  expect(stderr).toBe('');
});

test.each([
  [['--timeout', '5'], '--timeout needs a duration'],
  [['--sever', 'x'], "Unknown option '--sever'"],
  [['--server', '127.0.0.1:99999'], 'port from 1 to 65535'],
  [['--family', '5'], '--family must be 4 or 6'],
])('%j is a usage error', async (flags, message) => {
  const env = { STUNMUX_SERVERS: '127.0.0.1:9' };
  const { stdout, stderr, code } = await run([...STUNMUX, 'check', ...flags], { env });
  expect([code, stdout, stderr]).toEqual([2, '', expect.stringContaining(message)]);
});

test.each([
  [{ cgnat: true, mapping: 'EIM' }, 'unknown', false, 1],
  [{ mapping: 'Blocked' }, 'unlikely', true, 2],
  [{ mapping: 'ADM' }, 'unlikely', true, 1],
  [{ mapping: 'APDM' }, 'unlikely', true, 1],
  [{ mapping: 'Unknown' }, 'unknown', false, 1],
  [{ mapping: 'EIM', filtering: 'address-dependent' }, 'possible', false, 0],
  [{ mapping: 'EIM', filtering: 'untested' }, 'likely', false, 0],
])("%j has natcheck's forecast", (report, direct_p2p, turn_required, exitCode) => {
  expect(forecastOf(report)).toEqual({ direct_p2p, turn_required, exitCode });
});

test('--port is untested by a server inside, and needs a free UDP port', async () => {
  const flags = ['check', '--server', await fullServer(), '--port'];
  const socket = await socketForTest();
  const { port } = socket.address();
  const [taken, tcp] = [
    await run([...STUNMUX, ...flags, `${port}`]),
    await run([...STUNMUX, ...flags, '80/tcp']),
  ];
  expect(taken).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('is in use'),
  });
  expect(tcp).toMatchObject({ code: 2, stderr: expect.stringContaining('one UDP port') });

  const spare = await bindSocket({ address: '0.0.0.0', port: 0, family: 'IPv4' });
  const free = spare.address().port;
  spare.close();
  const { code, stdout } = await run([...STUNMUX, ...flags, `${free}/udp`, '--json']);
  expect([code, JSON.parse(stdout).port.status]).toEqual([1, 'untested']);
});

test.each([
  [['--turn', 'turn:127.0.0.1:9'], {}, /STUNMUX_TURN_USER/],
  [['--turn', 'turn:ann:hunter2@127.0.0.1:9'], {}, /takes no password/],
  [['--turn', 'stun:127.0.0.1:9'], {}, /not a relay's URL/],
  [['--turn-ca', 'ca.pem'], {}, /need --turn/],
  [['--turn', '127.0.0.1:9', '--turn-secret-file', '/no/such'], {}, /no such file/],
  [['--turn', '127.0.0.1:9'], { STUNMUX_TURN_SECRET: 'hunter2\nmore' }, /one line/],
])('%j is bad usage, and no secret is repeated', async (flags, variables, message) => {
  const env = { STUNMUX_TURN_USER: '', STUNMUX_TURN_SECRET: '', ...variables };
  const { code, stderr } = await run([...STUNMUX, 'check', '--server', '127.0.0.1:9', ...flags], {
    env,
  });
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
  expect(stderr).not.toContain('hunter2');
});
