import { expect, onTestFinished, test, vi } from 'vitest';
import { updateAsterisk } from '../../plugins/cli/externip/asterisk.js';
import { Pbx, transport } from './pbx.js';

const A = '198.51.100.1';
const FILES = { 'pjsip.conf': transport('udp', '0.0.0.0', 'external_media_address=192.0.2.9\n') };

/** What the command tells of one update, with its error last. */
async function told({ directory }: Pbx, flags = {}) {
  const lines: string[] = [];
  const spies = [
    vi.spyOn(console, 'error').mockImplementation((line) => lines.push(line)),
    vi.spyOn(console, 'log').mockImplementation(() => {}),
  ];
  const defaults = { directory, reload: false, dryRun: false, servers: [], timeout: 1 };
  await updateAsterisk(A, { ...defaults, ...flags }).catch((error) => lines.push(error.message));
  for (const spy of spies) spy.mockRestore();
  return lines.join('\n');
}

test('an overridden value is told of at a change and in a dry run, and not otherwise', async () => {
  const pbx = new Pbx(FILES);
  expect(await told(pbx)).toContain('overrides your external_media_address=192.0.2.9');
  expect(await told(pbx)).not.toContain('overrides');
  expect(await told(pbx, { dryRun: true })).toContain('overrides');
});

test('without the program, it says what was written, and names the program and the flag', async () => {
  const pbx = new Pbx(FILES);
  vi.stubEnv('PATH', pbx.home);
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await told(pbx, { reload: true })).toMatch(
    /wrote .*added the #tryinclude .*the program "asterisk" was not found.*pass --no-reload/s,
  );
});
