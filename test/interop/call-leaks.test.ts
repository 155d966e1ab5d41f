import { expect, test } from 'vitest';
import { startBaresip } from './baresip.js';
import { startScript, stunServersOf } from './call-support.js';
import { labForTest } from './lab-for-test.js';
import { meterRelay, relayOf } from './tone-phone.js';

test.concurrent.for(['gateway', 'relay'])(
  '200 calls through a %s leave nothing behind',
  async (via, context) => {
    const isRelayed = via === 'relay';
    const lab = await labForTest(
      {
        coturn: true,
        mapping: 'apdm',
        miniupnpd: !isRelayed,
        turn: isRelayed,
      },
      context,
    );
    const relay = isRelayed && (await meterRelay(lab));
    const bob = await startBaresip(lab, { seconds: 5 });
    const script = startScript(lab, 'many-calls', {
      phone: {
        uri: 'alice@softphone.invalid',
        stunServers: stunServersOf(lab),
        ...(relay && relayOf(lab)),
      },
      target: bob.uri,
      calls: 200,
    });
    const [report] = await script.waitFor(/^\{.*\}$/m, 170_000);
    console.info(report);
    const { tally, before, after, calls } = JSON.parse(report);
    expect({ tally, calls }).toEqual({ tally: { [via]: 200 }, calls: 0 });
    expect(after.sockets).toBeLessThanOrEqual(before.sockets);
    expect(after.timers).toBeLessThanOrEqual(before.timers);
    if (relay) expect(await relay.allocations()).toBe(0);
    else
      expect(await lab.sh('ip netns exec gw nft list table inet filter')).not.toContain(
        '10.77.0.2',
      );

    script.child.stdin?.end();
    expect(await script.exited).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('closed with {"sockets":0,"timers":0}'),
    });
  },
);
