import type { SpawnOptions } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Program, projectPath } from '../support/program.js';

/** natlab's options; its header explains them. */
export interface LabOptions {
  mapping?: 'eim' | 'adm' | 'apdm';
  filtering?: 'eif' | 'adf' | 'apdf';
  hairpin?: boolean;
  lifetime?: number;
  masquerade?: boolean;
  alg?: boolean;
  'block-udp'?: boolean;
  /** A second LAN, behind a NAT such as `eim/apdf`. */
  far?: string;
  miniupnpd?: boolean;
  coturn?: boolean;
  turn?: boolean;
}

export type Host = 'lan' | 'gw' | 'wan' | 'farlan' | 'fargw' | 'relay';

export interface HostOptions extends SpawnOptions {
  /** The only DNS server that the program sees. */
  nameserver?: string;
}

/** Runs each NUL-ended script from stdin inside the lab, and marks where its output ends. */
const CONTROL_LOOP = `
  echo "ready $NET"
  while IFS= read -r -d '' script; do
    bash -ec "$script" </dev/null 2>&1
    echo "<<exit $?>>"
  done`;

/** A running natlab. Programs are our own children, so they can be signalled and measured. */
export class Lab {
  /** A scratch folder that goes with the lab. */
  readonly dir = mkdtempSync(join(tmpdir(), 'natlab-'));
  /** The first three numbers of every address outside the NAT. */
  net = '';
  readonly #control: Program;
  readonly #programs: Program[] = [];
  #init = '';

  static async start(options: LabOptions = {}) {
    const lab = new Lab(options);
    [, lab.net] = await lab.#control.waitFor(/^ready (\S+)\n/m, 90_000);
    const { pid } = lab.#control.child;
    lab.#init = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim();
    return lab;
  }

  private constructor(options: LabOptions) {
    const flags = Object.entries(options).flatMap(([name, value]) => {
      if (!value) return [];
      return value === true ? [`--${name}`] : [`--${name}`, String(value)];
    });
    const natlab = projectPath('test/interop/natlab');
    this.#control = new Program([natlab, ...flags, 'bash', '-c', CONTROL_LOOP]);
  }

  /** The gateway's public address at the start. */
  get public() {
    return `${this.net}.1`;
  }

  /** Where a file of the lab's private /run is, such as the relay's `turn.crt`. */
  runFile(name: string) {
    return `/proc/${this.#init}/root/run/${name}`;
  }

  /** Runs a script in natlab's own shell, with `readdress` and `ip netns exec`. One at a time. */
  async sh(script: string) {
    this.#control.stdout = '';
    this.#control.child.stdin?.write(`${script}\0`);
    const [, output, code] = await this.#control.waitFor(/^(.*)<<exit (\d+)>>\n/s, 120_000);
    if (code !== '0') throw new Error(`exit ${code} from: ${script}\n${output}`);
    return output;
  }

  spawn(host: Host, command: string[], { nameserver, ...options }: HostOptions = {}) {
    const asRoot =
      process.getuid?.() === 0
        ? []
        : [`--user=/proc/${this.#init}/ns/user`, '--preserve-credentials'];
    const enter = ['nsenter', ...asRoot, `--net=${this.runFile(`netns/${host}`)}`];
    const dns = nameserver ? this.#withNameserver(nameserver) : [];
    const program = new Program([...enter, ...dns, ...command], options);
    this.#programs.push(program);
    return program;
  }

  run(host: Host, command: string[], options: HostOptions = {}) {
    return this.spawn(host, command, { timeout: 120_000, killSignal: 'SIGKILL', ...options })
      .exited;
  }

  /** Waits until something on `host` listens on a UDP `ADDRESS:PORT` or `:PORT`. */
  async waitForUdp(host: Host, endpoint: string) {
    await this.sh(`
      for _ in {1..300}; do
        [[ $(ip netns exec ${host} ss -Hlun 'src ${endpoint}') ]] && exit
        sleep 0.1
      done
      echo 'nothing listens on ${endpoint}'; exit 1`);
  }

  async close() {
    // SIGTERM first, so that a program with children of its own takes them along.
    const stragglers = setTimeout(() => {
      for (const program of this.#programs) program.child.kill('SIGKILL');
    }, 3000);
    await Promise.all(this.#programs.map((program) => program.stop()));
    clearTimeout(stragglers);
    await this.#control.stop('SIGKILL');
    rmSync(this.dir, { recursive: true, force: true });
  }

  #withNameserver(address: string) {
    const file = join(this.dir, `resolv-${address}.conf`);
    writeFileSync(file, `nameserver ${address}\n`);
    const script = 'mount --bind "$0" /etc/resolv.conf && exec "$@"';
    return ['unshare', '--mount', 'sh', '-c', script, file];
  }
}
