import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { projectPath, run } from '../support/program.js';

async function expectToPassOn(build: string) {
  const cwd = mkdtempSync(join(tmpdir(), 'released-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(resolve(build), join(cwd, 'node_modules/stunmux'));
  copyFileSync(projectPath('test/released/program.mjs'), join(cwd, 'program.mjs'));
  const outcome = await run([process.execPath, 'program.mjs'], { cwd, timeout: 55_000 });
  expect(outcome).toMatchObject({
    code: 0,
    stderr: '',
    stdout: expect.stringMatching(/passed\n$/),
  });
}

test('a program written for the released version passes on this one', () =>
  expectToPassOn(projectPath('')));

test('and on the released one', ({ skip }) => {
  const released = process.env.STUNMUX_RELEASED;
  skip(!released, 'set STUNMUX_RELEASED to a built checkout of the release');
  return expectToPassOn(released);
});
