import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { projectPath } from './support/program.js';

/** A folder imports only from those before it. */
const LAYERS = [
  'lib/base',
  'lib/net',
  'lib/findings',
  'lib/transport',
  'lib/wire',
  'lib/sdp',
  'lib/sip',
  'lib/rtp',
  'lib/pcap',
  'lib/stun',
  'lib/turn',
  'lib/ice',
  'lib/server',
  'lib/check',
  'lib/gateway',
  'lib/reversal',
  'lib/tracker',
  'lib/media',
  'lib/diagnose',
  'lib/admin',
  'lib/index.js',
  'plugins/sipjs',
  'plugins/asterisk',
  'plugins/cli',
];

const layerOf = (path: string) => path.replace(/\.ts$/, '.js').split('/').slice(0, 2).join('/');

const sources = ['lib', 'plugins', 'examples'].flatMap((folder) =>
  readdirSync(projectPath(folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(folder, name))
    .map((file) => ({ file, text: readFileSync(projectPath(file), 'utf8') })),
);

/** Type imports and those on demand too. The target is a file of ours, or a package. */
const imports = sources.flatMap(({ file, text }) =>
  [...text.matchAll(/(?:\bfrom |\bimport[( ])'([^']+)'/g)].map(([, path]) => ({
    file,
    target: path.startsWith('.') ? join(dirname(file), path).replace(/\.js$/, '.ts') : path,
  })),
);

const isProduct = (path: string) => /^(lib|plugins)\//.test(path);

test('a folder imports only from the folders before it', () => {
  const rank = (path: string) => LAYERS.indexOf(layerOf(path));
  const crossings = imports.filter(
    ({ file, target }) => isProduct(file) && isProduct(target) && layerOf(file) !== layerOf(target),
  );
  expect(crossings.length).toBeGreaterThan(0);
  expect(
    crossings.filter(({ file, target }) => rank(target) < 0 || rank(target) > rank(file)),
  ).toEqual([]);
});

test('only the sip.js plugin imports sip.js', () => {
  const users = imports.filter(({ file, target }) => isProduct(file) && /^sip\.js/.test(target));
  expect([...new Set(users.map(({ file }) => layerOf(file)))]).toEqual(['plugins/sipjs']);
});

test('no files import in a circle', () => {
  const circles: string[] = [];
  const seen = new Set<string>();
  const visit = (file: string, path: string[]) => {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (seen.has(file)) return;
    seen.add(file);
    for (const { target } of imports.filter((one) => one.file === file)) {
      visit(target, [...path, file]);
    }
  };
  for (const { file } of sources) visit(file, []);
  expect(circles).toEqual([]);
});

test('examples use only the public exports', () => {
  const { exports } = JSON.parse(readFileSync(projectPath('package.json'), 'utf8'));
  const entryPoints = Object.keys(exports).map((path) => join('stunmux', path));
  const used = imports.filter(
    ({ file, target }) => !isProduct(file) && (isProduct(target) || target.startsWith('stunmux')),
  );
  expect(used.length).toBeGreaterThan(0);
  expect(used.filter(({ target }) => !entryPoints.includes(target))).toEqual([]);
});

const RAW_TIME =
  /\b(?:set(?:Timeout|Interval|Immediate)\b|(?:Date|performance)\.now|new Date\(\)|process\.hrtime|AbortSignal\.timeout|node:timers|systemClock)/g;

test.each(['lib/sip', 'lib/rtp', 'lib/turn', 'lib/ice', 'lib/media', 'plugins/sipjs'])(
  '%s takes its time from the platform',
  (layer) => {
    const calls = sources
      .filter(({ file }) => layerOf(file) === layer)
      .flatMap(({ file, text }) => {
        const code = text.replace(/^\s*(?:\/\/|\/?\*).*/gm, '');
        return (code.match(RAW_TIME) ?? []).map((call) => `${file}: ${call}`);
      });
    expect(calls).toEqual([]);
  },
);
