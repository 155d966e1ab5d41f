import { expect, test } from 'vitest';
import { G711 } from '../../lib/sdp/codecs.js';
import { readPeerDescription } from '../../lib/sdp/peer-description.js';

const read = (media: string) =>
  readPeerDescription(`v=0\nc=IN IP4 198.51.100.9\n${media}`, G711, 'IPv4');

test.each(['m=vid\0eo 2 RTP/AVP 96', 'm=video 2 \x1b[2J 96', 'm=video 2 RTP/AVP \u0085'])(
  'an offer with %j is refused, since our answer would repeat it',
  (line) => {
    expect(() => read(`m=audio 4000 RTP/AVP 0\n${line}`)).toThrow('is not plain ASCII');
  },
);

test('only a plain number names a payload type', () => {
  const { codecs } = read('m=audio 4000 RTP/AVP 00 0x0 -0 8e0 8');
  expect(codecs.map(({ payloadType }) => payloadType)).toEqual([8]);
});
