import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type Program, run } from '../support/program.js';
import type { Host, Lab } from './lab.js';

const PREFIX = process.env.ASTERISK_PREFIX ?? '';

/** For `describe.skipIf(!hasAsterisk)`. Debian 12 has no package, so it has to be built. */
export const hasAsterisk = PREFIX !== '';

export interface AsteriskOptions {
  /** Where it runs. Default: `lan`. */
  host?: Host;
  /** By name, such as `pjsip.conf`. Every module loads, unless there is a `modules.conf`. */
  files?: Record<string, string>;
}

const DEFAULT_FILES = {
  'modules.conf': '[modules]\nautoload=yes\n',
  'logger.conf': '[logfiles]\nconsole=notice,warning,error,verbose,dtmf\n',
  'rtp.conf': '[general]\nrtpstart=10000\nrtpend=10099\n',
};

/** The Asterisk under ASTERISK_PREFIX, with all that it writes in the lab's scratch folder. */
export class Asterisk {
  /** Its configuration directory. */
  readonly dir: string;
  /** For a program that must find `asterisk` on PATH. */
  readonly env = { PATH: `${join(PREFIX, 'sbin')}:${process.env.PATH}` };
  readonly #lab: Lab;
  readonly #host: Host;
  readonly #command: string[];
  #program: Program | undefined;

  /** Writes the files, and does not start it yet. */
  constructor(lab: Lab, { host = 'lan', files }: AsteriskOptions = {}) {
    const root = mkdtempSync(join(lab.dir, 'asterisk-'));
    this.dir = join(root, 'etc');
    this.#lab = lab;
    this.#host = host;
    this.#command = [join(PREFIX, 'sbin/asterisk'), '-C', join(this.dir, 'asterisk.conf')];
    const scratch = ['astrundir', 'astdbdir', 'astlogdir', 'astspooldir', 'astcachedir'];
    const directories = [
      '[directories]',
      `astetcdir => ${this.dir}`,
      `astmoddir => ${join(PREFIX, 'lib/asterisk/modules')}`,
      `astdatadir => ${join(PREFIX, 'var/lib/asterisk')}`,
      ...scratch.map((key) => `${key} => ${root}`),
    ];
    this.write({ 'asterisk.conf': `${directories.join('\n')}\n`, ...DEFAULT_FILES, ...files });
  }

  /** The running process. Its stdout is the console log, at verbose level 3. */
  get program() {
    if (!this.#program) throw new Error('Asterisk has not been started');
    return this.#program;
  }

  write(files: Record<string, string>) {
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(this.dir, name)), { recursive: true });
      writeFileSync(join(this.dir, name), text);
    }
  }

  /** Resolves once it is fully booted. It ends with the lab. */
  async start() {
    this.#program = this.#lab.spawn(this.#host, [...this.#command, '-f', '-n', '-vvv']);
    await this.#program.waitFor(/Asterisk Ready/, 90_000);
    return this;
  }

  /** At once, as in a power cut: it sends no BYE and no REGISTER. */
  async stop() {
    await this.program.stop('SIGKILL');
  }

  async restart() {
    await this.stop();
    await this.start();
  }

  /** The reply to one CLI command, such as `pjsip show contacts`. */
  async cli(command: string) {
    const { code, stdout, stderr } = await run([...this.#command, '-rx', command]);
    if (code !== 0) throw new Error(`asterisk -rx "${command}": ${stdout}${stderr}`);
    return stdout;
  }
}

export function startAsterisk(lab: Lab, options?: AsteriskOptions) {
  return new Asterisk(lab, options).start();
}
