import { expect, test } from 'vitest';
import { at, Network, pass } from './network.js';
import { Peer } from './peers.js';
import { startPhone } from './phone.js';

const COMPACT =
  'OPTIONS sip:alice@a SIP/2.0\nv:SIP/2.0/UDP 10.0.0.3;branch=z9hG4bK1\n' +
  'f:sip:b@b;tag=1\nt:sip:alice@a\ni:1\nCSeq:1 OPTIONS\n';

async function answersTo(moreHeaders: string) {
  const network = new Network();
  await startPhone(network);
  const bob = new Peer(network, '10.0.0.3');
  bob.send(
    Buffer.from(`${COMPACT}${moreHeaders}\n`.replaceAll('\n', '\r\n'), 'latin1'),
    at('10.0.0.2'),
  );
  await pass(100);
  return bob.inbox.map(({ startLine }) => startLine);
}

test('a request in the most compact form is answered', async () => {
  expect(await answersTo('')).toEqual(['SIP/2.0 200 OK']);
});

test.each([
  ['a list of empty Vias', `v:${','.repeat(200)}\n`],
  ['more Vias than the limit', `v:${','.repeat(8000)}\n`],
  ['repeated compact headers', 'i:\n'.repeat(2000)],
])('a request with %s, whose answer would be much longer, gets none', async (_, headers) => {
  expect(await answersTo(headers)).toEqual([]);
});
