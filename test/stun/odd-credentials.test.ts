import { createHash, createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { endpointOf } from '../../lib/net/endpoint.js';
import { Attachment } from '../../lib/stun/attachment.js';
import { bindingMessage } from '../../lib/stun/binding.js';
import { Responder } from '../../lib/stun/responder.js';
import { decode, describeMessage, encode, verifyIntegrity } from '../../lib/wire/index.js';
import { World } from '../support/world.js';

const SERVER = endpointOf({ address: '203.0.113.10', port: 3478 });

describe('a USERNAME that is not UTF-8', () => {
  const name = Buffer.from(Array.from({ length: 32 }, (_, i) => 0xe0 + i));
  const unrecognized = [{ type: 0x0006, value: name }];
  const packet = encode({ ...bindingMessage('request', {}, true), unrecognized });

  test('keeps its bytes through decode and encode, unless it is replaced', () => {
    const { message } = decode(packet);
    expect(message.usernameBytes).toEqual(name);
    expect(describeMessage(message).attributes.USERNAME).toBe(`0x${name.toString('hex')}`);
    expect(encode(message)).toEqual(packet);
    const replaced = decode(encode({ ...message, attributes: { username: 'zoë' } })).message;
    expect(replaced.attributes.username).toBe('zoë');
    expect(replaced).not.toHaveProperty('usernameBytes');
  });

  test('is echoed unchanged, and reciprocated with its halves swapped', () => {
    const sent: Buffer[] = [];
    const socket = { family: 'IPv4', send: (bytes) => sent.push(bytes), release() {} };
    new Attachment(socket, { reciprocate: true }, new World().platform).handle(packet, SERVER);
    expect(sent.map((bytes) => decode(bytes).message.usernameBytes)).toEqual([
      name,
      Buffer.concat([name.subarray(16), name.subarray(0, 16)]),
    ]);
  });
});

describe('a password beyond ASCII', () => {
  const password = 'cafe\u0301\u00a0m\u00b2';
  const FORMS = { NFC: 'caf\u00e9 m\u00b2', NFKC: 'caf\u00e9 m2' };

  /** Checks a packet that ends in MESSAGE-INTEGRITY, without the product's code. */
  function isSignedWith(packet: Buffer, prepared: string, realm: string | undefined) {
    const key = realm ? createHash('md5').update(`ann:${realm}:${prepared}`).digest() : prepared;
    const expected = createHmac('sha1', key).update(packet.subarray(0, -24)).digest();
    return expected.equals(packet.subarray(-20));
  }

  test('is prepared by OpaqueString, and SASLprep is accepted too', () => {
    const signed = (normalization?: 'NFKC') =>
      encode(bindingMessage('request'), { credentials: { password, normalization } });
    expect(isSignedWith(signed(), FORMS.NFC, undefined)).toBe(true);
    expect(isSignedWith(signed('NFKC'), FORMS.NFKC, undefined)).toBe(true);
    expect(verifyIntegrity(signed('NFKC'), { password })).toBe(true);
    expect(verifyIntegrity(signed('NFKC'), { password, normalization: 'NFC' })).toBe(false);
  });

  describe.each([undefined, 'example.org'])('with the realm %s', (realm) => {
    /** Our client and our responder, with the packets of the final exchange. */
    async function exchange(
      serverPassword: string,
      credentials: object,
      takes = (_: Buffer) => true,
    ) {
      const world = new World();
      let isTaken = true;
      const getPassword = () => (isTaken ? serverPassword : undefined);
      const responder = new Responder({ getPassword, realm }, world.clock);
      let last: Buffer[] = [];
      world.listen(SERVER, (packet, from) => {
        isTaken = takes(packet);
        last = [packet, responder.answer(decode(packet).message, packet, from).packet];
        world.sendFromOutside(last[1], SERVER, from);
      });
      const options = { credentials: { username: 'ann', ...credentials } };
      await world.clock.run(world.attach().request(SERVER, options));
      return last;
    }

    test.each(['NFC', 'NFKC'] as const)('the server answers %s in kind', async (form) => {
      const packets = await exchange(password, { password, normalization: form });
      expect(packets.map((one) => isSignedWith(one, FORMS[form], realm))).toEqual([true, true]);
    });

    test.each(['NFC', 'NFKC'] as const)('the client gets in where only %s does', async (form) => {
      const takes = (packet: Buffer) => isSignedWith(packet, FORMS[form], realm);
      expect((await exchange(password, { password }, takes)).map(takes)).toEqual([true, true]);
    });

    test('a wrong one is still refused', async () => {
      await expect(exchange('other', { password })).rejects.toMatchObject({ code: 'AUTH_FAILED' });
    });
  });
});
