import { chmodSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Pbx } from '../../asterisk/pbx.js';
import { projectPath, STUNMUX } from '../../support/program.js';
import { labForTest } from '../lab-for-test.js';

const DOCS = readFileSync(projectPath('docs/asterisk.md'), 'utf8');

/** Runs the manual's --exec line for a server, on a scratch /etc, up to its restart command. */
async function runLineFor(server: string, files: Record<string, string>) {
  const lab = await labForTest({ coturn: true });
  const etc = new Pbx(files);
  const announce = 'echo "ran $(basename "$0") $*" >&2';
  const programs = {
    stunmux: `exec ${STUNMUX.join(' ')} "$@"`,
    systemctl: announce,
    fs_cli: announce,
  };
  for (const [name, script] of Object.entries(programs)) {
    etc.write(`bin/${name}`, `#!/bin/sh\n${script}\n`);
    chmodSync(etc.path(`bin/${name}`), 0o755);
  }
  const [line] = new RegExp(`^stunmux .* --exec .*/etc/${server}/.*`, 'm').exec(DOCS);
  const env = { PATH: `${etc.path('bin')}:${process.env.PATH}`, STUNMUX_SERVERS: `${lab.net}.12` };
  const script = `exec ${line.replace('/etc/', `${etc.directory}/`)}`;
  const [, restart] = await lab.spawn('lan', ['sh', '-c', script], { env }).waitFor(/ran (.*)\n/);
  return { lab, etc, restart };
}

test('FreeSWITCH', async () => {
  const vars = (cmd: string, value: string) => `<include>
  <X-PRE-PROCESS cmd="${cmd}" data="external_rtp_ip=${value}"/>
  <X-PRE-PROCESS cmd="${cmd}" data="external_sip_ip=${value}"/>
  <X-PRE-PROCESS cmd="set" data="external_sip_port=5080"/>
</include>\n`;
  const { lab, etc, restart } = await runLineFor('freeswitch', {
    'freeswitch/vars.xml': vars('stun-set', 'stun:stun.example.org'),
  });
  expect(etc.read('freeswitch/vars.xml')).toBe(vars('set', lab.public));
  expect(restart).toBe('fs_cli -x sofia profile external restart');
});

test('Kamailio', async () => {
  const { lab, etc, restart } = await runLineFor('kamailio', {
    'kamailio/kamailio.cfg':
      'dns=no\nauto_aliases=no\ninclude_file "listen.cfg"\nroute { exit; }\n',
  });
  const config = etc.path('kamailio/kamailio.cfg');
  const { stdout } = await lab.run('lan', ['kamailio', '-c', '-f', config, '-Y', etc.home]);
  expect(stdout).toContain(`[10.77.0.2]:5060 advertise ${lab.public}:5060`);
  expect(restart).toBe('systemctl restart kamailio');
});

test('rtpengine', async () => {
  const config = (address: string) => `[rtpengine]\ninterface = 10.77.0.2!${address}\ntable = 0\n`;
  const { lab, etc, restart } = await runLineFor('rtpengine', {
    'rtpengine/rtpengine.conf': config('192.0.2.1'),
  });
  expect(etc.read('rtpengine/rtpengine.conf')).toBe(config(lab.public));
  expect(restart).toBe('systemctl restart rtpengine-daemon');
});
