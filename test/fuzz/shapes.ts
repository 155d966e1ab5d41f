// Inputs that can be made of any size: ordinary ones, and those that would slow a careless parser.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CommandSet } from '../../lib/admin/commands/command-set.js';
import { parseLinuxRoutes } from '../../lib/gateway/default-route.js';
import { readDescription } from '../../lib/gateway/upnp/description.js';
import { readSearchAnswer } from '../../lib/gateway/upnp/ssdp.js';
import { readXml } from '../../lib/gateway/upnp/xml.js';
import { type Attributes, decode, encode, parseHostPort, rewriteSdp } from '../../lib/index.js';
import { parseNameAddress } from '../../lib/sip/fields.js';
import { header } from '../../lib/sip/message.js';
import { readMessage } from '../../lib/sip/validate.js';
import { Framer } from '../../lib/wire/framing.js';
import { planExternalAddress } from '../../plugins/asterisk/index.js';
import { parseDuration } from '../../plugins/cli/flags.js';
import { parseConfigFile } from '../../plugins/cli/serve/config-file.js';
import { parseUsers, userEntriesIn } from '../../plugins/cli/serve/users.js';
import { unlessRefused } from './target.js';
import { LINUX_ROUTE, LOCATION, service } from './targets/gateway.js';
import { OFFER } from './targets/sdp.js';
import { sipMessage } from './targets/sip.js';

export interface Shape {
  /** What there are N of. */
  readonly name: string;
  /** An N at the top of real use, and at most a tenth of the limit. */
  readonly usual: number;
  prepare(n: number): () => unknown;
}

const parser =
  <Input>(parse: (input: Input, n: number) => unknown) =>
  (usual: number, name: string, make: (n: number) => Input): Shape => ({
    name,
    usual,
    prepare(n) {
      const input = make(n);
      return () => parse(input, n);
    },
  });

const times = (n: number, make: (i: number) => string) =>
  Array.from({ length: n }, (_, i) => make(i)).join('');

const request = (attributes: Attributes, others = 0) =>
  encode({
    class: 'request',
    method: 'binding',
    transactionId: '00'.repeat(12),
    attributes,
    unrecognized: Array(others).fill({ type: 0xc000, value: Buffer.alloc(8) }),
  });

const stun = parser(decode);
const stream = parser((bytes: Buffer) => new Framer().push(bytes));
const dribble = parser((bytes: Buffer) => {
  const framer = new Framer();
  return [...bytes.keys()].flatMap((at) => framer.push(bytes.subarray(at, at + 1)).packets);
});

const PUBLIC = { address: '203.0.113.7', port: 5004 };
const STREAM = 'm=audio 4000 RTP/AVP 0\r\n';
const sdp = parser((text: string) => rewriteSdp(text, PUBLIC));
const streams = parser((text: string, n) => rewriteSdp(text, Array(n + 1).fill(PUBLIC)));
const secondStream = parser((text: string) => rewriteSdp(text, [undefined, PUBLIC]));

const options = (...more: string[]) =>
  Buffer.from(sipMessage('OPTIONS sip:alice@example.org SIP/2.0', 'OPTIONS', more));
const sip = parser((packet: Buffer) => {
  const received = readMessage(packet);
  return received && [received, parseNameAddress(header(received.message, 'Contact') ?? '')];
});

const scratch = mkdtempSync(join(tmpdir(), 'scaling-'));
process.on('exit', () => rmSync(scratch, { recursive: true }));

function folderWith(text: string, includes = 0) {
  const directory = mkdtempSync(join(scratch, 'etc-'));
  writeFileSync(join(directory, 'pjsip.conf'), `[udp]\ntype=transport\n${text}`);
  for (let i = 0; i < includes; i++) writeFileSync(join(directory, `${i}.inc`), `[phone${i}]\n`);
  return directory;
}
const pbx = parser((directory: string) => planExternalAddress({ directory, ...PUBLIC }));

const WAN = service('WANIPConnection:1', 'control');
const xml = parser(readXml);
const description = parser((text: string) => readDescription(`<root>${text}</root>`, LOCATION));
const ssdp = parser(readSearchAnswer);
const routes = parser((text: string) => parseLinuxRoutes(text, 'LE'));

const host = parser((text: string) => unlessRefused(() => parseHostPort(text)));
const duration = parser((text: string) => unlessRefused(() => parseDuration('--timeout', text)));
const command = parser((line: string) => new CommandSet([]).run(line));
const config = parser((entry: string) =>
  unlessRefused(() => parseConfigFile(`{"configurations":[{${entry}}]}`, 'stun.conf')),
);
const users = parser((text: string) => parseUsers(userEntriesIn(text, 'users')));

export const SHAPES: readonly Shape[] = [
  stun(12, 'STUN attributes', (n) => request({}, n)),
  stun(1500, 'bytes of STUN text', (n) => request({ software: 'x'.repeat(n) })),
  stun(700, 'types in a STUN list', (n) => request({ unknownAttributes: Array(n).fill(1) })),
  stream(300, 'messages in one TCP chunk', (n) => Buffer.concat(Array(n).fill(request({})))),
  dribble(1500, 'TCP chunks of one byte', (n) => request({ padding: n })),

  sdp(200, 'SDP attributes', (n) => OFFER + 'a=x:y\r\n'.repeat(n)),
  sdp(5000, 'spaces in an SDP line', (n) => OFFER.replace(' 4000', `${' '.repeat(n)}4000`)),
  streams(100, 'SDP streams', (n) => OFFER + STREAM.repeat(n)),
  secondStream(200, 'c= lines after one as long', (n) =>
    `v=0\nc=IN IP4 ${'x'.repeat(10 * n)}\n${'c=IN IP4 a\n'.repeat(n)}`.concat(STREAM, STREAM),
  ),

  sip(24, 'SIP headers', (n) => options(...Array(n).fill('Subject: x'))),
  sip(24, 'SIP routes', (n) => options(`Record-Route: ${Array(n).fill('<sip:a.example;lr>')}`)),
  sip(200, 'folds in a SIP header', (n) => options(`Subject:${'\r\n x'.repeat(n)}`)),
  sip(400, 'letters in a SIP name', (n) => options(`m: ${'x'.repeat(n)} <sip:a@b.example>`)),
  sip(400, 'letters in a SIP user', (n) => options(`m: <sip:${'x'.repeat(n)}@b.example>`)),
  sip(100, 'parameters of a SIP URI', (n) => options(`m: <sip:a@b.example${';x'.repeat(n)}>`)),
  sip(400, 'spaces in a SIP Contact', (n) => options(`m: a${' '.repeat(n)}b`)),
  sip(200, 'words in a SIP name', (n) => options(`m: ${'a '.repeat(n)}<`)),

  pbx(1000, 'Asterisk endpoints', (n) =>
    folderWith(`[base](!)\ntype=endpoint\n${times(n, (i) => `[${i}](base)\nauth=${i}\n`)}`),
  ),
  pbx(100, 'Asterisk transports', (n) => folderWith(times(n, (i) => `[${i}]\ntype=transport\n`))),
  pbx(20, 'Asterisk includes', (n) => folderWith('#include *.inc\n', n)),
  pbx(1000, 'nested Asterisk comments', (n) => folderWith(';-- \n'.repeat(n) + '--;\n'.repeat(n))),

  xml(500, 'XML elements', (n) => `<r>${'<a>x</a>'.repeat(n)}</r>`),
  xml(1000, 'XML attributes', (n) => `<r ${times(n, (i) => `a${i}="" `)}/>`),
  xml(2000, 'XML mistakes', (n) => `<r>${'&<</b>'.repeat(n)}`),
  description(100, 'UPnP services on a base as long', (n) =>
    `<URLBase>/${'x'.repeat(100 * n)}/</URLBase>`.concat(WAN.repeat(n)),
  ),
  ssdp(40, 'SSDP headers', (n) => Buffer.from(`HTTP/1.1 200 OK\r\n${'EXT: x\r\n'.repeat(n)}`)),
  routes(1000, 'routes', (n) => LINUX_ROUTE.repeat(n)),

  host(100, 'spaces in a host', (n) => `a${' '.repeat(n)}[`),
  duration(1000, 'digits in a duration', (n) => '1'.repeat(n)),
  command(200, 'words in an admin command', (n) => `help${' x'.repeat(n)}`),
  config(500, 'keys in a stuntman file', (n) => `${times(n, (i) => `"k${i}":"",`)}"mode":"full"`),
  config(1000, 'levels in a stuntman file', (n) => `"mode":${'['.repeat(n)}${']'.repeat(n)}`),
  users(1000, 'users', (n) => times(n, (i) => `user${i}:password\n`)),
];
