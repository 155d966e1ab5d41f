import { describe, expect, test } from 'vitest';
import { reloadModules } from '../../plugins/asterisk/control/reload.js';
import { applyPlan } from '../../plugins/asterisk/index.js';
import { Pbx, transport } from './pbx.js';

const A = '198.51.100.1';
const B = '198.51.100.12';
const PJSIP = { 'pjsip.conf': transport('udp') + transport('two words', '0.0.0.0:5062') };
const BOTH = { ...PJSIP, 'sip.conf': '[general]\nbindport=5160\n' };

async function update(pbx: Pbx, address: string, timeout = 1, remote = pbx.remote) {
  return reloadModules(await pbx.configure(address), remote, { timeout }, () => {});
}

function started(files: Record<string, string>, modules?: string[]) {
  const pbx = new Pbx(files);
  pbx.start(modules);
  return pbx;
}

test('a new address takes effect without a restart, and the same one reloads nothing', async () => {
  const pbx = started(BOTH);
  for (const address of [B, A]) {
    expect(await update(pbx, address)).toEqual({ res_pjsip: 'reloaded', chan_sip: 'reloaded' });
    expect(pbx.running()['two words'].external_signaling_address).toBe(address);
    expect(pbx.running('chan_sip').general.externaddr).toBe(address);
  }
  expect(await update(pbx, A)).toEqual({ res_pjsip: 'current', chan_sip: 'current' });
  expect(pbx.reloads()).toHaveLength(4);
});

test.each([
  ['ignored', 'reloaded successfully'],
  ['failed', "Command 'module reload res_pjsip.so' failed."],
  ['queued', 'request queued'],
  ['busy', 'already in progress'],
] as const)('a reload that is %s fails, and the next run fixes it', async (fault, reply) => {
  const pbx = started(PJSIP);
  await update(pbx, B);
  pbx.failReloads(fault, fault);

  const error = await update(pbx, A).catch((thrown) => thrown);
  expect(error.code).toBe('RELOAD_FAILED');
  expect(error.message).toContain(`gives external_media_address "${B}", not ${A}`);
  expect(error.message).toContain(reply);

  pbx.failReloads();
  expect((await pbx.plan(A)).changes).toEqual([]);
  expect(await update(pbx, A)).toEqual({ res_pjsip: 'reloaded' });
  expect(pbx.running().udp.external_media_address).toBe(A);
});

test('a reload command that Asterisk does not know is a failure', async () => {
  const pbx = started(PJSIP);
  pbx.failReloads('unknown');
  await expect(update(pbx, A)).rejects.toThrow("No such command 'module reload res_pjsip.so'");
});

test('a refused reload is a failure also when the address was right by hand', async () => {
  const byHand = `external_media_address=${A}\nexternal_signaling_address=${A}\nlocal_net=10.0.0.0/8\n`;
  const pbx = started({ 'pjsip.conf': transport('udp', '10.0.0.2', byHand) });
  pbx.failReloads('failed');
  await expect(update(pbx, A)).rejects.toThrow('answered the reload with "Command');
});

test('a transport that Asterisk could not load is named', async () => {
  const pbx = started({ 'pjsip.conf': '' });
  pbx.write('pjsip.conf', transport('tls'));
  pbx.failReloads('ignored');
  await expect(update(pbx, A)).rejects.toThrow('gives "Unable to find object tls."');
});

test('a transport that is not loaded is only a warning while another has the address', async () => {
  const pbx = started({ 'pjsip.conf': transport('tls') + transport('udp') });
  const remote = async (command: string) =>
    command.endsWith('transport tls') ? 'Unable to find object tls.\n\n' : pbx.remote(command);
  for (const state of ['reloaded', 'current']) {
    const warnings: string[] = [];
    const plan = await pbx.configure(A);
    const states = await reloadModules(plan, remote, { timeout: 1 }, (w) => warnings.push(w));
    expect(states).toEqual({ res_pjsip: state });
    expect(warnings).toEqual([expect.stringContaining('has not loaded transport [tls]')]);
  }
  expect(pbx.reloads()).toHaveLength(1);

  pbx.failReloads('ignored');
  await expect(update(pbx, B, 1, remote)).rejects.toThrow(`"${A}", not ${B}`);
});

test('a reload that meets another one is sent again', async () => {
  const pbx = started(PJSIP);
  pbx.failReloads('busy');
  expect(await update(pbx, A, 30_000)).toEqual({ res_pjsip: 'reloaded' });
});

test.each([
  ['res_pjsip', PJSIP, 'Asterisk cannot reload a module yet; request queued\n', []],
  ['chan_sip', { 'sip.conf': '[general]' }, '', ['chan_sip']],
])('a reload that %s puts off is waited for', async (module, files, reply, loaded) => {
  const pbx = started(files, loaded);
  const late = async (command: string) => {
    if (command.includes('reload')) return reply;
    return pbx.remote(command).finally(() => pbx.start());
  };
  expect(await update(pbx, A, 30_000, late)).toEqual({ [module]: 'reloaded' });
});

test('a failure in one module does not hold back the other', async () => {
  const pbx = started(BOTH);
  pbx.failReloads('failed');
  await expect(update(pbx, A)).rejects.toMatchObject({ code: 'RELOAD_FAILED' });
  expect(pbx.running('chan_sip').general.externaddr).toBe(A);
});

test('a sip.conf left over from before Asterisk 21 is no failure', async () => {
  const pbx = started(BOTH, ['res_pjsip']);
  expect(await update(pbx, A)).toEqual({ res_pjsip: 'reloaded', chan_sip: 'not-loaded' });
  expect(await update(pbx, A)).toEqual({ res_pjsip: 'current', chan_sip: 'not-loaded' });
  expect(pbx.reloads()).toHaveLength(2);
});

test('it is a failure when no module takes the address', async () => {
  await expect(update(started(BOTH, []), A)).rejects.toThrow('not loaded res_pjsip or chan_sip');
});

describe('the program', () => {
  async function applyWith(script: string | undefined, signal?: AbortSignal) {
    const pbx = new Pbx(PJSIP);
    const program = script ? pbx.program(script) : pbx.path('asterisk');
    return applyPlan(await pbx.plan(A), { program, signal });
  }

  test('finding no Asterisk to connect to is success', async () => {
    const reply = 'Unable to connect to remote asterisk (does /none/asterisk.ctl exist?)';
    const { modules } = await applyWith(`echo '${reply}' >&2; exit 1`);
    expect(modules).toEqual({ res_pjsip: 'not-running' });
  });

  test.each([
    [undefined, 'was not found. Put its folder'],
    ["printf 'no \\033[1mlibrary\\n' >&2; exit 127", 'ended with code 127: "no library"'],
    ['exec head -c 2000000 /dev/zero', 'maxBuffer'],
  ])('%j is a failure', async (script, message) => {
    await expect(applyWith(script)).rejects.toMatchObject({
      code: 'RELOAD_FAILED',
      message: expect.stringContaining(message),
    });
  });

  test.each([
    ['[directories]\nastrundir => /run/pbx\n', true],
    ['[files]\nastctl = pbx.ctl\n', true],
    ['[directories](!)\nastrundir => /run/pbx\n', false],
    ['[directories', false],
  ])('with the asterisk.conf %j, gets -C: %s', async (text, isPassed) => {
    const pbx = new Pbx({ ...PJSIP, 'asterisk.conf': text });
    const failure = applyPlan(await pbx.plan(A), {
      program: pbx.program('echo "got $1 $2"; exit 3'),
    });
    await expect(failure).rejects.toThrow(
      isPassed ? `got -C ${pbx.path('asterisk.conf')}` : 'got -rx',
    );
  });

  test('one that hangs can be aborted', async () => {
    const hung = applyWith('exec sleep 600', AbortSignal.timeout(200));
    await expect(hung).rejects.toMatchObject({ code: 'ABORTED' });
  });
});
