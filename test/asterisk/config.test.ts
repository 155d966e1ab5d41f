import { execFileSync } from 'node:child_process';
import { existsSync, truncateSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readConfig } from '../../plugins/asterisk/config/read.js';
import { parseStatements } from '../../plugins/asterisk/config/syntax.js';
import { Pbx } from './pbx.js';

/** The sections as `name: key=value key=value`, and the warnings. */
async function read(text: string, others: Record<string, string> = {}) {
  const pbx = new Pbx({ 'a.conf': text, ...others });
  const { sections, warnings } = await readConfig(pbx.directory, 'a.conf');
  const shown = sections.all.map(({ name, isTemplate, settings }) =>
    [`${name}${isTemplate ? '!' : ''}:`, ...settings.map((s) => `${s.key}=${s.value}`)].join(' '),
  );
  return { sections: shown, warnings: warnings.map((w) => w.replaceAll(`${pbx.directory}/`, '')) };
}

test.each([
  ['spaces and =>', '  [a]\n k = v w \nj=>x\n\tl => y', ['a: k=v w j=x l=y']],
  ['a BOM and CRLF', '\xef\xbb\xbf[a]\r\nk=v\r\n', ['a: k=v']],
  ['bytes that Unicode calls spaces', '[a]\nk=\xc3\xa0 ; \xfc\x85j=1', ['a: k=\xc3\xa0']],
  ['an escaped semicolon', '[a]\nk=1\\;2;3', ['a: k=1;2']],
  ['a block comment within a line', '[a]\nk=1;-- x --;2 ; y', ['a: k=12']],
  ['nested block comments', '[a]\n;--\n;-- x --;\nk=1\n--;j=2', ['a: j=2']],
  ['a rule of dashes, which opens no block', '[a]\n;--- x\nk=1\n;------;\nj=2', ['a: k=1 j=2']],
  ['a rule of dashes, which closes a block', '[a]\n;-- x\nk=1\n;------;\nj=2', ['a: j=2']],
  ['a block opener inside a comment', '[a]\n; see ;-- here\nk=1', ['a: k=1']],
  ['+=', '[a]\nk=1\nk+=2\nj += 3', ['a: k=1 k=12 j=3']],
  [
    'templates',
    '[t](!)\nk=1\n[u](!,T)\nj=2\n[a](u,t)',
    ['t!: k=1', 'u!: k=1 j=2', 'a: k=1 j=2 k=1'],
  ],
  ['options after a space, which do not count', '[a] (!)\nk=1', ['a: k=1']],
  ['(+), which skips templates', '[a](!)\n[a]\n[a]\n[A](+)\nk=1', ['a!:', 'a: k=1', 'a:']],
  ['a filter', '[a]\nt=xy\n[a]\nt=x\n[a](+t=^x$&t=x)\nk=1', ['a: t=xy', 'a: t=x k=1']],
  ['a line that is too long for Asterisk', `[a]\nk=${'x'.repeat(8189)}\nj=2`, ['a: j=2']],
  ['lines that mean nothing', '[a]\nwords\n#define x\n#include\n=1\nk=', ['a: k=']],
])('reads %s', async (_, text, sections) => {
  expect(await read(text)).toEqual({ sections, warnings: [] });
});

describe('includes', () => {
  const files = Object.fromEntries(
    ['d/b.conf', 'd/a.conf', 'd/c1.conf', 'd/.hidden.conf', 'd/a.conf~', 'e/z.conf'].map((name) => [
      name,
      `[${name}]`,
    ]),
  );

  test.each([
    ['#include d/*.conf', ['d/a.conf:', 'd/b.conf:', 'd/c1.conf:']],
    ['#INCLUDE\t"d/?.conf" ; two', ['d/a.conf:', 'd/b.conf:']],
    ['#include <d/[!a-b]*>', ['d/c1.conf:']],
    ['#include d/{b,a}.conf', ['d/b.conf:', 'd/a.conf:']],
    ['#include */z.c*f', ['e/z.conf:']],
    ['#tryinclude none/*.conf\n#tryinclude d', []],
  ])('%s', async (line, sections) => {
    expect(await read(line, files)).toEqual({ sections, warnings: [] });
  });

  test('a path is relative to the directory, not to the file that names it', async () => {
    const { sections } = await read('#include d/x', {
      'd/x': '#include y',
      y: '[y]',
      'd/y': '[no]',
    });
    expect(sections).toEqual(['y:']);
  });

  test('a file carries on the open section, and the outer file returns to its own', async () => {
    const { sections } = await read('[a]\n#include b\nl=3', { b: 'k=1\n[b]\nj=2' });
    expect(sections).toEqual(['a: k=1 l=3', 'b: j=2']);
  });

  test('a fault in an included file costs only the rest of that include', async () => {
    expect(await read('#include b\n[a]', { b: '[b]\n[gone](+)\n[c]' })).toEqual({
      sections: ['b:', 'a:'],
      warnings: [
        'b:2: there is no earlier section [gone] to build on, so Asterisk skips the rest of the include at a.conf:1.',
      ],
    });
  });

  test('an open block comment ends with its file', async () => {
    const { sections, warnings } = await read('#include b\n[a]', { b: '\n;-- phones --\n[b]' });
    expect(sections).toEqual(['a:']);
    expect(warnings).toEqual([expect.stringMatching(/^b:2: ";--" and "--;" do not pair up/)]);
  });

  test('a named pipe is skipped, not waited for', async () => {
    const pbx = new Pbx({ 'a.conf': '#tryinclude pipe\n[a]' });
    execFileSync('mkfifo', [pbx.path('pipe')]);
    expect((await readConfig(pbx.directory, 'a.conf')).sections.all).toHaveLength(1);
  });
});

test('#exec is never run, and what it might define is not missed', async () => {
  const pbx = new Pbx({});
  const { sections, warnings } = await read(`#exec touch ${pbx.path('ran')}\n[a](printed)\nk=1`);
  expect(sections).toEqual(['a: k=1']);
  expect(warnings).toEqual([expect.stringMatching(/^a\.conf:1: #exec is not run/)]);
  expect(existsSync(pbx.path('ran'))).toBe(false);
});

test.each([
  ['[a\n', /a\.conf:1: the section has no closing "\]", so Asterisk rejects a\.conf/],
  ['\n[a](!\n', /a\.conf:2: the section has no closing "\)"/],
  ['k=1\n', /a\.conf:1: this line is outside any \[section\]/],
  ['[a](\x1bnone)\n', /no earlier section \[\\x1bnone\]/],
  ['#include none.conf', /"none\.conf" does not exist/],
  ['\xff\xfe[\0a\0]\0', /is UTF-16 or binary/],
  ['[a]\rk=1\r', /ends its lines with CR alone/],
  ['#tryinclude *.conf', /a\.conf:1: \S+a\.conf ends up including itself/],
])('refuses %j', async (text, message) => {
  await expect(read(text)).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
    message: expect.stringMatching(message),
  });
});

describe('limits', () => {
  const overLimit = (message: RegExp) => ({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringMatching(message),
  });
  const nested = (depth: number) =>
    Object.fromEntries(
      Array.from({ length: depth }, (_, i) => [`f${i}`, `[s${i}]\n#tryinclude f${i + 1}`]),
    );

  test('includes nest 10 deep, as in Asterisk', async () => {
    expect((await read('#include f0', nested(10))).sections).toHaveLength(10);
    await expect(read('#include f0', nested(11))).rejects.toMatchObject(overLimit(/10 deep/));
  });

  test('a file of 100 MB is refused unread', async () => {
    const pbx = new Pbx({ 'a.conf': '' });
    truncateSync(pbx.path('a.conf'), 100e6);
    await expect(readConfig(pbx.directory, 'a.conf')).rejects.toMatchObject(overLimit(/32 MiB/));
  });

  test('a million lines', async () => {
    await expect(read('#\n'.repeat(1_000_001))).rejects.toMatchObject(overLimit(/1000000 lines/));
  });

  test('templates that double each other', async () => {
    const doubling = Array.from({ length: 60 }, (_, i) => `[t${i + 1}](t${i},t${i})`);
    await expect(read(['[t0]', 'k=1', ...doubling].join('\n'))).rejects.toMatchObject(
      overLimit(/5 million/),
    );
  });

  test('braces that double each other', async () => {
    await expect(read(`#include ${'{a,b}'.repeat(40)}`)).rejects.toMatchObject(overLimit(/256/));
  });

  test('a pattern that would make a regular expression backtrack', async () => {
    const { sections } = await read(`#tryinclude ${'*a'.repeat(60)}b`, {
      ['a'.repeat(200)]: '[x]',
    });
    expect(sections).toEqual([]);
  });
});

test('any text parses into statements whose lines are in it', () => {
  const pieces = fc.constantFrom(...'[]()!+,=>;\\#"\r\n a'.split(''), ';--', '--;');
  fc.assert(
    fc.property(fc.string({ unit: pieces, size: 'medium' }), (text) =>
      [...parseStatements(text)].every(({ line }) => line >= 1 && line <= text.split('\n').length),
    ),
    { seed: 1, numRuns: 500 },
  );
});
