import { once } from 'node:events';
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { MasterKey } from '../../../lib/rtp/srtp/master-key.js';
import { startAnsweringRig, startRig, wait } from './rig.js';

const cryptoLine = () =>
  `a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${MasterKey.random('AES_CM_128_HMAC_SHA1_80').toBase64()}`;

test('keys over plain SIP get one warning, and reach no log at any level', async () => {
  const [log, warnings]: string[][] = [[], []];
  const note = (...entry: unknown[]) => void log.push(inspect(entry, { depth: 9 }));
  const warn = (fields: object, text: string) => note(fields, text, warnings.push(text));
  const { phone, peer } = await startAnsweringRig({
    srtp: 'required',
    logger: { debug: note, info: note, warn, error: note },
    userAgentOptions: { logLevel: 'debug', logBuiltinEnabled: false, logConnector: note },
  });
  const offers = [cryptoLine(), cryptoLine()].map((line) => peer.sdp(line).replace('AVP', 'SAVP'));
  const answers = [await peer.call(offers[0]), await peer.request('INVITE', offers[1])];
  const refused = await peer.request('INVITE', offers[0].replace('_80', '_99'));
  expect([refused.status, phone.calls[0].media.encrypted]).toEqual([488, true]);

  const keys = [...offers, ...answers.map(({ body }) => body)].join().match(/(?<=inline:)\S+/g);
  expect(new Set(keys).size).toBe(4);
  expect(keys?.filter((key) => log.join().includes(key))).toEqual([]);
  expect(warnings.filter((text) => text.includes('keys go over plain SIP'))).toHaveLength(1);
});

test('a Via that claims TLS over UDP does not hide that warning', async () => {
  const { peer, warnings } = await startAnsweringRig({ srtp: 'required' });
  await peer.call(peer.sdp(cryptoLine()).replace('AVP', 'SAVP'), {
    edit: (text) => text.replace('2.0/UDP', '2.0/TLS'),
  });
  expect(warnings()).toContainEqual(expect.stringContaining('keys go over plain SIP'));
});

test('with srtp required, a plain call gets 488 and does not ring', async () => {
  const { peer, rings } = await startAnsweringRig({ srtp: 'required' });
  expect([(await peer.call(peer.sdp())).status, rings.mock.calls]).toEqual([488, []]);
});

test('silence counts from the answer, not from early media', async () => {
  const { peer, dial } = await startRig();
  const { call, invite } = await dial();
  const silence = once(call.media, 'silence').then(() => performance.now());
  await peer.respond(invite, '183 Session Progress', peer.sdp());
  await wait(10_000);
  await peer.respond(invite, '200 OK', peer.sdp());
  const answeredAt = performance.now();
  expect((await silence) - answeredAt).toBeGreaterThanOrEqual(3000);
  expect((await silence) - answeredAt).toBeLessThan(3500);
});

test("a caller who hangs up in mid-prompt ends the host's listener, and nothing else", async () => {
  const { phone, peer } = await startRig();
  const steps: string[] = [];
  phone.on('call', async (call) => {
    await call.answer();
    steps.push('answered');
    await call.media.play(new Int16Array(80_000));
    steps.push('played');
  });
  await peer.call(peer.sdp());
  await wait(1000);
  await peer.request('BYE');
  await wait(20_000);
  expect(steps).toEqual(['answered']);
});
