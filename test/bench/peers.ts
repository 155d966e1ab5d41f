import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { projectPath, run } from '../support/program.js';

/** A row cannot be measured for want of a peer or a tool. */
export class Missing extends Error {}

/** The path of a program that the Debian package `from` installs. */
export function findProgram(name: string, from: string) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (!path) throw new Missing(`${name} is missing: install Debian's ${from}.`);
  return path;
}

export function manifestOf(folder: string) {
  const file = projectPath(`${folder}/package.json`);
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {};
}

/** They have a package.json of their own, so that `npm ci` in the project brings none of them. */
export async function installNpmPeers() {
  const isInstalled = Object.entries(manifestOf('test/bench').dependencies).every(
    ([name, version]) => manifestOf(`test/bench/node_modules/${name}`).version === version,
  );
  if (isInstalled) return;
  const install = ['npm', 'ci', '--ignore-scripts', '--prefix', projectPath('test/bench')];
  const { code, stderr } = await run(install, { env: USERS_ENV });
  if (code !== 0) throw new Missing(`npm could not install the peers in test/bench.\n${stderr}`);
}

/** From before main.ts drops Node's variables, which npm may need to reach its registry. */
const USERS_ENV = { ...process.env };
