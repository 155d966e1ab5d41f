import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Pbx, transport } from '../../asterisk/pbx.js';
import { SECRET } from '../../asterisk/stand-in/ami.js';
import { projectPath, STUNMUX } from '../../support/program.js';
import type { Kamailio } from '../kamailio.js';
import type { Host, Lab } from '../lab.js';
import { Asterisk } from '../real-asterisk.js';

export const OWN = '10.77.0.2';
export const PORTS = { udp: 5060, second: 5062 };
export const TRANSPORTS = transport('udp') + transport('second', '0.0.0.0:5062');
export const PEERS = {
  outside: ['wan', '198.51.100.21'],
  lan: ['lan', '10.77.0.3'],
  routed: ['gw', '192.168.50.7'],
  tailnet: ['gw', '100.100.1.7'],
} satisfies Record<string, [Host, string]>;

/** The `identify` comes last, where stray keys would land. `more` adds to the endpoint. */
export const trunk = (more = '') => `[trunk]
type=endpoint
context=in
allow=!all,ulaw
${more}
[trunk]
type=identify
endpoint=trunk
match=198.51.100.0/24,10.0.0.0/8,192.168.0.0/16,100.64.0.0/10
`;

export const registration = (user: string) => `[provider]
type=auth
username=${user}
password=open-sesame
[provider]
type=registration
transport=udp
outbound_auth=provider
server_uri=sip:198.51.100.20
client_uri=sip:${user}@198.51.100.20
max_random_initial_delay=0
`;

export const COMMON_FILES = {
  'extensions.conf': '[in]\nexten => echo,1,Answer()\nsame => n,Echo()\n',
  'manager.conf': `[general]\nenabled=yes\n[admin]\nsecret=${SECRET}\nwrite=command\n[weak]\nsecret=${SECRET}\nread=system\n[panel]\nsecret=lab\nwrite=config\n`,
};

export function forward(lab: Lab, ports: string) {
  const rule = `iifname outside udp dport ${ports} dnat to ${OWN}`;
  return lab.sh(`ip netns exec gw nft 'add table ip forwards
    add chain ip forwards inbound { type nat hook prerouting priority dstnat - 5; }
    add rule ip forwards inbound ${rule}'`);
}

/** An Asterisk in the lab's LAN. The real one and the stand-in must pass the same tests. */
export interface Site {
  readonly directory: string;
  readonly env: Record<string, string>;
  write(name: string, text: string): void;
  /** Also starts it again, as after a power cut. */
  start(): Promise<void>;
  cli(command: string): Promise<string>;
  /** Saves pjsip.conf as an admin panel does. */
  updateConfig(): Promise<void>;
  /** The addresses in the Contact and the SDP of its answer, or the status of a refusal. */
  invite(peer: keyof typeof PEERS, transport?: keyof typeof PORTS): Promise<object>;
  /** The addresses in the Contacts that the provider holds. */
  bindings(user: string): Promise<string[]>;
}

export function realSite(lab: Lab, files: Record<string, string>, provider?: Kamailio): Site {
  const asterisk = new Asterisk(lab, { files: { ...COMMON_FILES, ...files } });
  let isRunning = false;
  onTestFinished(() => (isRunning ? asterisk.stop() : undefined));
  return {
    directory: asterisk.dir,
    env: asterisk.env,
    write: (name, text) => asterisk.write({ [name]: text }),
    async start() {
      await (isRunning ? asterisk.restart() : asterisk.start());
      isRunning = true;
    },
    cli: (command) => asterisk.cli(command),
    async updateConfig() {
      const actions = [
        'Action: Login\nUsername: panel\nSecret: lab\nEvents: off',
        'Action: UpdateConfig\nSrcFilename: pjsip.conf\nDstFilename: pjsip.conf',
        'Action: Logoff\n\n',
      ];
      const script = 'exec 3<>/dev/tcp/127.0.0.1/5038; printf %s "$0" >&3; cat <&3';
      const text = actions.join('\n\n').replaceAll('\n', '\r\n');
      const { stdout } = await lab.run('lan', ['bash', '-c', script, text]);
      if (stdout.split('Response: Success').length !== 3) throw new Error(stdout);
    },
    async invite(peer, name = 'udp') {
      const [host, from] = PEERS[peer];
      const outside = await lab.sh("ip -n gw -4 -br addr show outside | grep -oE '[0-9.]{7,}'");
      const to = peer === 'outside' ? outside.trim() : OWN;
      const script = projectPath('test/interop/asterisk/invite.mjs');
      const command = [process.execPath, script, from, to, String(PORTS[name])];
      return JSON.parse((await lab.run(host, command)).stdout);
    },
    bindings: async (user) =>
      (await provider.bindings(user)).map((uri) => /@([\d.]+)/.exec(uri)[1]),
  };
}

export function standInSite(lab: Lab, files: Record<string, string>): Site {
  // As the real one in the lab, it has a run directory of its own.
  const pbx = new Pbx({ 'asterisk.conf': '[directories]\nastrundir => /run/pbx\n', ...files });
  const main = projectPath('test/asterisk/stand-in/main.js');
  const ami = lab.spawn('lan', [process.execPath, main, '--ami', '5038'], { env: pbx.env });
  onTestFinished(async () => void (await ami.stop()));
  return {
    directory: pbx.directory,
    env: pbx.env,
    write: (name, text) => pbx.write(name, text),
    async start() {
      await ami.waitFor(/listening/);
      pbx.start();
    },
    cli: pbx.remote,
    updateConfig: async () => pbx.updateConfig(),
    invite: async (peer, name = 'udp') => pbx.invite(PEERS[peer][1], name),
    bindings: async () => pbx.bindings(),
  };
}

export function read(site: Site, name: string) {
  return readFileSync(join(site.directory, name), 'utf8');
}

/** Starts a stunmux command for the site. With `--ami`, it finds no `asterisk` program. */
export function stunmux(lab: Lab, site: Site, args: string[], env: Record<string, string> = {}) {
  const access = args.includes('--ami')
    ? { PATH: `${dirname(process.execPath)}:/usr/bin`, STUNMUX_AMI_SECRET: SECRET }
    : site.env;
  const command = [...STUNMUX, ...args, '--asterisk-dir', site.directory];
  const program = lab.spawn('lan', command, { env: { ...access, ...env } });
  onTestFinished(async () => void (await program.stop('SIGKILL')));
  return program;
}
