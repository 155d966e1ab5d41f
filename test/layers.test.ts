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

function importsUnder(folder: string) {
  return readdirSync(projectPath(folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(folder, name))
    .flatMap((file) => {
      const source = readFileSync(projectPath(file), 'utf8');
      return [...source.matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(([, path]) => ({
        file,
        target: join(dirname(file), path),
      }));
    });
}

const crossings = [...importsUnder('lib'), ...importsUnder('plugins')].filter(
  ({ file, target }) => layerOf(file) !== layerOf(target),
);

test('a folder imports only from the folders before it', () => {
  const rank = (path: string) => LAYERS.indexOf(layerOf(path));
  expect(crossings.length).toBeGreaterThan(0);
  expect(
    crossings.filter(({ file, target }) => rank(target) < 0 || rank(target) > rank(file)),
  ).toEqual([]);
});
