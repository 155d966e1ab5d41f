import { expect, test } from 'vitest';
import { sdpOf } from '../../lib/sip/body.js';
import { parseMessage } from '../../lib/sip/message.js';

const SDP = 'v=0\r\ns=-\r\n';
const part = (type: string, body: string, more = '') => `c: ${type}\r\n${more}\r\n${body}`;
const multipart = (boundary: string, ...parts: string[]) =>
  part(
    `multipart/mixed; boundary="${boundary}"`,
    `preamble\r\n${parts.map((each) => `--${boundary} \r\n${each}\r\n`).join('')}--${boundary}--`,
  );
const sdpPart = part('application/sdp', SDP);
const nested = (depth: number): string =>
  depth ? multipart(`b${depth}`, nested(depth - 1)) : sdpPart;

test.each([
  ['a part after one without headers', multipart('a;b', '\r\ntext', sdpPart), SDP],
  ['a part whose last line end is the boundary', multipart('b', sdpPart.trimEnd()), SDP],
  ['parts with bare line feeds', multipart('b', sdpPart).replaceAll('\r', ''), 'v=0\ns=-\r\n'],
  ['parts without the last boundary', multipart('b', sdpPart).slice(0, -5), SDP],
  ['parts whose boundary is not named', multipart('b', sdpPart).replace(/;.*/, ''), SDP],
  [
    'a part after an early session',
    multipart(
      'b',
      part('application/sdp', 'v=1', 'Content-Disposition: early-session\r\n'),
      sdpPart,
    ),
    SDP,
  ],
  ['parts nested four deep', nested(4), SDP],
  ['parts nested five deep', nested(5), undefined],
  ['text', part('text/plain', SDP), undefined],
  ['a blank line', part('application/sdp', '\r\n'), undefined],
])('the SDP of %s', (_, text, sdp) => {
  expect(sdpOf(parseMessage(Buffer.from(`X\r\n${text}`)).message)).toBe(sdp);
});
