import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../../support/program.js';
import { diagnoseFile, streamsByTshark, streamsOf } from './recording.js';

/** A folder of other projects' captures of working calls, such as sngrep's and nDPI's. */
const FOLDER = process.env.PUBLIC_CAPTURES;

test("on public captures, the calls and their streams are tshark's, and none has a fault", async ({
  skip,
}) => {
  if (!FOLDER) return skip('PUBLIC_CAPTURES is not set');
  const names = readdirSync(FOLDER, { recursive: true, encoding: 'utf8' }).filter((name) =>
    /\.pcap(?:ng)?$/.test(name),
  );
  expect(names).not.toEqual([]);
  for (const name of names) {
    const file = join(FOLDER, name);
    const diagnosis = await diagnoseFile(file);
    const invites = ['-Y', 'sip.CSeq.method == INVITE', '-T', 'fields', '-e', 'sip.Call-ID'];
    const callIds = new Set((await run(['tshark', '-r', file, ...invites])).stdout.match(/\S+/g));
    expect.soft(diagnosis.firstFault, name).toBeUndefined();
    expect.soft(new Set(diagnosis.calls.map(({ callId }) => callId)), name).toEqual(callIds);
    if (callIds.size > 0)
      expect.soft(streamsOf(diagnosis), name).toEqual(await streamsByTshark(file));
  }
});
