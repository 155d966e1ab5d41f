import { expect, test } from 'vitest';
import { redact } from '../../lib/admin/trace/redact.js';
import { decode, describeMessage, encode, verifyIntegrity } from '../../lib/wire/index.js';
import { turnMessage } from '../../lib/wire/turn/messages.js';
import { Scene } from '../ice/scene.js';
import { PEER } from '../turn/scene.js';
import { adminForTest } from './support.js';

test('TURN and ICE are traced by name, without a password', async () => {
  const { admin, logged } = adminForTest();
  await admin.execute('stun set debug on');
  const scene = new Scene();
  const [a, b] = await scene.pair({ mapping: 'apdm' }, { mapping: 'adm', filtering: 'eif' });
  await scene.negotiate(a, b, 0);
  await scene.clock.advance(100);
  const text = JSON.stringify(logged);
  for (const name of [
    ...['Allocate Request', 'Allocate Error Response', 'ChannelBind Response', 'Send Indication'],
    ...['"XOR-RELAYED-ADDRESS":"203.0.113.14:50000"', '"LIFETIME":"600 s"', 'ICE-CONTROLLING'],
  ]) {
    expect(text).toContain(name);
  }
  expect(text).not.toMatch(/Method 0x|"0x\w+":|secret/);
  expect(text).not.toContain(a.agent.description.password);
});

test("a capture has neither a relay's signatures nor its data, and still decodes", () => {
  const credentials = { username: 'lab', realm: 'lab', password: 'secret' };
  const message = turnMessage('indication', 'Data', { peer: PEER, data: Buffer.from('speech') });
  const packet = encode(message, { credentials, fingerprint: true });
  const copy = redact(packet);
  expect([packet.includes('speech'), copy.includes('speech')]).toEqual([true, false]);
  expect(decode(copy)).toMatchObject({
    message: { attributes: { messageIntegrity: Buffer.alloc(20) } },
  });
  expect(verifyIntegrity(packet, credentials)).toBe(true);
});

test('the public codec gives TURN as numbers and bytes', () => {
  const { message } = decode(encode(turnMessage('request', 'Refresh', { lifetime: 1 })));
  expect(message).toMatchObject({ method: 4, attributes: {}, unrecognized: [{ type: 0x0d }] });
  expect(describeMessage(message)).toMatchObject({
    type: 'Method 0x0004 Request',
    attributes: { '0x000d': '00000001' },
  });
});
