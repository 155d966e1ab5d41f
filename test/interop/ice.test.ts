import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { type Program, projectPath } from '../support/program.js';
import { OUR_TONE } from './call-support.js';
import { openInChromium } from './chromium.js';
import type { Lab } from './lab.js';
import { labForTest } from './lab-for-test.js';
import { hasAsterisk, startAsterisk } from './real-asterisk.js';
import { relayOf, startTonePhone } from './tone-phone.js';

const script = (name: string) => projectPath(`test/interop/call-scripts/${name}`);
const attributesOf = async (side: Program) => (await side.waitFor(/^ice (.*)\n/m))[1];
const ourAgent = (lab: Lab, role: string) =>
  lab.spawn('lan', [process.execPath, script('ice-side.mjs'), role, `${lab.net}.14`]);

const ROLES = [
  ['controlling', 'controlled'],
  ['controlled', 'controlling'],
];
const CONFLICTS = [
  ['controlling', 'controlling'],
  ['controlled', 'controlled'],
];

test.each([
  ['eim', 'direct'],
  ['apdm', 'relayed'],
] as const)('behind %s, ICE with aioice is %s in any roles', async (mapping, path) => {
  const lab = await labForTest({ turn: true, mapping, far: 'eim/apdf' });
  for (const [ourRole, theirRole] of [...ROLES, ...CONFLICTS]) {
    const ours = ourAgent(lab, ourRole);
    const aioice = ['/usr/bin/python3', script('ice-side.py'), theirRole, `${lab.net}.14`];
    const theirs = lab.spawn('farlan', aioice);
    const [offer, answer] = await Promise.all([ours, theirs].map(attributesOf));
    ours.child.stdin.write(`${answer}\n`);
    theirs.child.stdin.write(`${offer}\n`);
    await ours.waitFor(new RegExp(`completed ${path}[^]*heard`));
    expect(ours.stderr + theirs.stderr).toBe('');
    await Promise.all([ours.stop(), theirs.stop()]);
  }
});

test("ICE completes with Chromium's agent in both roles, through our relay", async () => {
  const lab = await labForTest({ turn: true, mapping: 'apdm', far: 'eim/apdf' });
  const sides = ROLES.map(([ourRole, role]) => ({ role, ours: ourAgent(lab, ourRole) }));
  const entries = sides.map(async ({ role, ours }) => `${role}: ${await attributesOf(ours)}`);
  writeFileSync(
    join(lab.dir, 'settings.js'),
    `const stunServer = '${lab.net}.14', ours = { ${await Promise.all(entries)} };`,
  );
  copyFileSync(script('ice-side.html'), join(lab.dir, 'page.html'));
  const chromium = openInChromium(lab, 'farlan', join(lab.dir, 'page.html'));
  for (const { role, ours } of sides) {
    const [, sdp] = await chromium.waitFor(new RegExp(`"${role} sdp (\\S+)"`), 120_000);
    ours.child.stdin.write(`${JSON.stringify(atob(sdp).split('\r\n'))}\n`);
  }
  for (const { role, ours } of sides) {
    await ours.waitFor(/completed relayed/);
    const [, as] = await chromium.waitFor(new RegExp(`${role} is connected as (\\w+)`));
    expect(as).toBe(role);
  }
});

test.skipIf(!hasAsterisk)('ICE completes with Asterisk (needs ASTERISK_PREFIX)', async () => {
  const lab = await labForTest({ coturn: true, turn: true, mapping: 'apdm' });
  const pjsip = `[udp]\ntype=transport\nbind=${lab.net}.10
    [alice]\ntype=endpoint\nallow=ulaw\ncontext=in\nice_support=yes\nforce_rport=yes\nrewrite_contact=yes`;
  const extensions = '[in]\nexten => echo,1,Answer()\nsame => n,Echo()\n';
  await startAsterisk(lab, {
    host: 'wan',
    files: { 'pjsip.conf': pjsip, 'extensions.conf': extensions },
  });
  const alice = await startTonePhone(lab, {
    phone: { uri: `sip:alice@${lab.net}.10`, ...relayOf(lab) },
  });
  await alice.command('dial', 'echo');
  await alice.hears(OUR_TONE);
  await alice.command('hold');
  await alice.command('resume');
  await alice.hears(OUR_TONE);
  expect((await alice.hears(OUR_TONE)).path).toMatchObject({ ice: true, isRelayed: false });
});
