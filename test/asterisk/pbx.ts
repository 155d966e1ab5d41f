import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { applyPlan, type PlanOptions, planExternalAddress } from '../../plugins/asterisk/index.js';
import { projectPath } from '../support/program.js';
import { amiHandler, SECRET } from './stand-in/ami.js';
import { updateConfig } from './stand-in/config.js';
import { answer, load, loadModule, readState, writeState } from './stand-in/console.js';
import { answerInvite, register } from './stand-in/trunks.js';

export type Fault = 'ignored' | 'failed' | 'unknown' | 'queued' | 'busy';

export const transport = (name: string, bind = '0.0.0.0', more = '') =>
  `[${name}]\ntype=transport\nbind=${bind}\n${more}`;

/** A configuration directory and a stand-in Asterisk that go with the test. Text is Latin-1. */
export class Pbx {
  readonly home = mkdtempSync(join(tmpdir(), 'pbx-'));
  readonly directory = join(this.home, 'etc');
  /** Puts the stand-in on a program's PATH. */
  readonly env = {
    PATH: [projectPath('test/asterisk/stand-in'), dirname(process.execPath), process.env.PATH].join(
      ':',
    ),
    STAND_IN_HOME: this.home,
  };

  constructor(files: Record<string, string>) {
    onTestFinished(() => rmSync(this.home, { recursive: true, force: true }));
    mkdirSync(this.directory);
    for (const [name, text] of Object.entries(files)) this.write(name, text);
  }

  path(name: string) {
    return join(this.directory, name);
  }

  read(name: string) {
    return readFileSync(this.path(name), 'latin1');
  }

  write(name: string, text: string) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), text, 'latin1');
  }

  /** Puts a shell script named `asterisk` into the directory, and returns its path. */
  program(script: string) {
    writeFileSync(this.path('asterisk'), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    return this.path('asterisk');
  }

  /** The text of every file, hidden ones too. */
  files() {
    const names = readdirSync(this.directory, { recursive: true, encoding: 'utf8' });
    const files = names.filter((name) => statSync(this.path(name)).isFile());
    return Object.fromEntries(files.map((name) => [name, this.read(name)]));
  }

  plan(address: string, options: Partial<PlanOptions> = {}) {
    return planExternalAddress({ directory: this.directory, address, ...options });
  }

  /** Writes the files, without a reload. */
  async configure(address: string, options: Partial<PlanOptions> = {}) {
    const plan = await this.plan(address, options);
    const { changes } = await applyPlan(plan, { reload: false });
    return { ...plan, written: changes.map((change) => change.path) };
  }

  /** What Asterisk would hold if it started now. */
  onDisk(module = 'res_pjsip') {
    return loadModule(this.directory, module);
  }

  /** Starts it, or starts it again. The provider keeps its bindings. */
  start(modules = ['res_pjsip', 'chan_sip']) {
    const files = this.files();
    const state = {
      directory: this.directory,
      modules: {},
      faults: [],
      bindings: this.bindings(),
      hasNatModule: !/^noload.*res_pjsip_nat/m.test(files['modules.conf'] ?? ''),
      needsConfigFlag: /^astrundir/m.test(files['asterisk.conf'] ?? ''),
    };
    for (const module of modules) load(state, module);
    if (modules.includes('res_pjsip')) register(state);
    writeState(this.home, state);
  }

  /** The addresses in the Contacts that the provider holds. */
  bindings(): string[] {
    return readState(this.home)?.bindings ?? [];
  }

  /** The addresses with which it answers an INVITE from a peer, or the status of a refusal. */
  invite(peer: string, transport: string) {
    return answerInvite(readState(this.home), peer, transport);
  }

  updateConfig(file = 'pjsip.conf') {
    updateConfig(this.directory, file);
  }

  set(changes: { isProviderSilent?: boolean; isRejecting?: boolean; faults?: Fault[] }) {
    writeState(this.home, { ...readState(this.home), ...changes });
  }

  /** What the running stand-in holds. */
  running(module = 'res_pjsip') {
    return readState(this.home).modules[module];
  }

  /** Each of the next reloads does nothing, and gives the fault's reply. */
  failReloads(...faults: Fault[]) {
    this.set({ faults });
  }

  /** The stand-in without a process of its own. */
  readonly remote = async (command: string) => answer(this.home, command);

  /** Serves AMI on loopback, and resolves to the options that reach it. */
  async serveAmi(run: (command: string) => unknown = this.remote) {
    return { ...(await serve(amiHandler(run))), username: 'admin', secret: SECRET };
  }

  commands() {
    const log = join(this.home, 'commands');
    return existsSync(log) ? readFileSync(log, 'utf8').trimEnd().split('\n') : [];
  }

  reloads() {
    return this.commands().filter((command) => command.includes('reload'));
  }
}

/** A TCP server on loopback that goes with the test. */
export async function serve(handler: (socket: Socket) => void) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  return { host: '127.0.0.1', port: server.address().port };
}

/** One setting of each section, for a comparison that shows all of them at once. */
export function column(sections: Record<string, Record<string, string>>, key: string) {
  return Object.fromEntries(Object.entries(sections).map(([name, values]) => [name, values[key]]));
}
