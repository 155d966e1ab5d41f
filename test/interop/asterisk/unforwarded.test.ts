import { expect, test } from 'vitest';
import { projectPath } from '../../support/program.js';
import { labForTest } from '../lab-for-test.js';
import { hasAsterisk, startAsterisk } from '../real-asterisk.js';

const PJSIP_CONF = `
[udp]
type=transport
protocol=udp
bind=10.77.0.2
local_net=10.77.0.0/24
external_media_address=198.51.100.1
external_signaling_address=198.51.100.1
[bob]
type=endpoint
allow=!all,ulaw
`;

test('our BYE reaches an Asterisk whose Contact names a port that is not forwarded', async ({
  skip,
}) => {
  if (!hasAsterisk) skip('ASTERISK_PREFIX is not set');
  const lab = await labForTest();
  const address = `${lab.net}.20`;
  const asterisk = await startAsterisk(lab, { files: { 'pjsip.conf': PJSIP_CONF } });
  const softphone = lab.spawn('wan', [
    ...[process.execPath, projectPath('dist/examples/softphone/main.js')],
    ...['--stun', 'off', '--gateway', 'off', '--address', address, '--answer', '--duration', '2s'],
  ]);
  await softphone.waitFor(/waiting for a call/);
  await asterisk.cli(`channel originate PJSIP/bob/sip:softphone@${address} application Echo`);
  await expect.poll(() => asterisk.cli('core show channels'), { timeout: 20_000 }).toMatch(/ Up /);
  expect((await softphone.exited).code).toBe(0);
  await expect
    .poll(() => asterisk.cli('core show channels'), { timeout: 10_000 })
    .toMatch(/^0 active channels/m);
});
