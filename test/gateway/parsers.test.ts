import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  parseBsdRoute,
  parseLinuxRoutes,
  parseWindowsRoutes,
} from '../../lib/gateway/default-route.js';
import { isContinuous } from '../../lib/gateway/pcp/control-port.js';
import { readNatPmpAnswer } from '../../lib/gateway/pcp/natpmp.js';
import { mapRequest, readPcpAnswer } from '../../lib/gateway/pcp/pcp-wire.js';
import { readDescription } from '../../lib/gateway/upnp/description.js';
import { readSearchAnswer } from '../../lib/gateway/upnp/ssdp.js';
import { readXml, textOf } from '../../lib/gateway/upnp/xml.js';
import { endpointOf } from '../../lib/index.js';

describe('the default route', () => {
  const linux = (...rows: string[]) =>
    ['Iface Destination Gateway Flags RefCnt Use Metric Mask MTU Window IRTT', ...rows, '']
      .join('   \n')
      .replaceAll(' ', '\t');

  test('on Linux is the cheapest one that is up and has a gateway', () => {
    const table = linux(
      'tun0 00000000 0100080A 0003 0 0 0 00000080 0 0 0',
      'ppp0 00000000 00000000 0001 0 0 0 00000000 0 0 0',
      'eth1 00000000 0109A8C0 0002 0 0 1 00000000 0 0 0',
      'eth2 00000000 0108A8C0 0003 0 0 -1 00000000 0 0 0',
      'wlan0 00000000 0102A8C0 0003 0 0 600 00000000 0 0 0',
      'eth0 00000000 0101A8C0 0003 0 0 100 00000000 0 0 0',
    );
    expect(parseLinuxRoutes(table, 'LE')).toBe('192.168.1.1');
    const bigEndian = linux('eth0 00000000 C0A80101 0003 0 0 0 00000000 0 0 0');
    expect(parseLinuxRoutes(bigEndian, 'BE')).toBe('192.168.1.1');
    expect(parseLinuxRoutes(linux(), 'LE')).toBeUndefined();
  });

  test('on macOS is the gateway line, unless that names a link', () => {
    const output = (gateway: string) =>
      `   route to: default\ndestination: default\n       mask: default\n    gateway: ${gateway}\n  interface: en0\n`;
    expect(parseBsdRoute(output('192.168.1.1'))).toBe('192.168.1.1');
    expect(parseBsdRoute(output('link#22'))).toBeUndefined();
    expect(parseBsdRoute('')).toBeUndefined();
  });

  test('on Windows is the cheapest active one, in any language', () => {
    const output = [
      'Aktive Routen:',
      '     Netzwerkziel    Netzwerkmaske          Gateway    Schnittstelle Metrik',
      '          0.0.0.0          0.0.0.0   Auf Verbindung          10.8.0.2      1',
      '          0.0.0.0          0.0.0.0          On-link          10.9.0.2      1',
      '          0.0.0.0        128.0.0.0         10.8.0.1          10.8.0.2      2',
      '          0.0.0.0          0.0.0.0      192.168.2.1       192.168.2.7    281',
      '          0.0.0.0          0.0.0.0      192.168.1.1       192.168.1.7     25',
      'Ständige Routen:',
      '          0.0.0.0          0.0.0.0      192.168.9.1       1',
    ];
    expect(parseWindowsRoutes(output.join('\r\n'))).toBe('192.168.1.1');
    expect(parseWindowsRoutes(output.slice(0, 5).join('\r\n'))).toBeUndefined();
  });
});

test.each([
  [1000, 1015, 15, true],
  [1000, 999, 0, true],
  [1000, 998, 0, false],
  [1000, 3, 15, false],
  [10, 500, 600, false],
  [10, 580, 600, true],
  [10, 4000, 15, false],
  [0, 0, 600, true],
])('an epoch going from %i to %i in %i s is continuous: %s', (before, after, seconds, is) => {
  expect(isContinuous({ epoch: before, at: 0 }, { epoch: after, at: seconds * 1000 })).toBe(is);
});

describe('PCP and NAT-PMP answers', () => {
  const hex = (text: string) => Buffer.from(text.replace(/\s/g, ''), 'hex');
  const changed = (packet: Buffer, at: number) => Buffer.from(packet).fill(0x55, at, at + 1);
  const pcpRequest = mapRequest({
    nonce: Buffer.alloc(12, 0xab),
    protocol: 'udp',
    local: endpointOf({ address: '192.168.1.2', port: 5060 }),
    suggested: endpointOf({ address: '0.0.0.0', port: 5062 }),
    seconds: 600,
  });
  const pcpAnswer = hex(`02810000 00000078 00000009 000000000000000000000000
    abababababababababababab 11000000 13c4 13c8 00000000000000000000ffffcb007101`);
  const pmpRequest = hex('0001 0000 13c4 13c4 00000258');
  const pmpAnswer = hex('0081 0000 00000009 13c4 13c8 00000078');

  test('are laid out as the RFCs draw them', () => {
    expect(pcpRequest).toEqual(
      hex(`02010000 00000258 00000000000000000000ffffc0a80102
        abababababababababababab 11000000 13c4 13c6 00000000000000000000ffff00000000`),
    );
    const common = { result: 0, epoch: 9, seconds: 120 };
    const external = endpointOf({ address: '203.0.113.1', port: 5064 });
    expect(readPcpAnswer(pcpRequest, pcpAnswer)).toEqual({ ...common, external });
    expect(readNatPmpAnswer(pmpRequest, pmpAnswer)).toEqual({ ...common, externalPort: 5064 });
  });

  test('do not count with another version, opcode, nonce, protocol or port, or cut short', () => {
    for (const at of [0, 1, 24, 35, 36, 41]) {
      expect(readPcpAnswer(pcpRequest, changed(pcpAnswer, at))).toBeUndefined();
    }
    for (const at of [0, 1, 9]) {
      expect(readNatPmpAnswer(pmpRequest, changed(pmpAnswer, at))).toBeUndefined();
    }
    for (let length = 0; length < 60; length++) {
      expect(readPcpAnswer(pcpRequest, pcpAnswer.subarray(0, length))).toBeUndefined();
      expect(readNatPmpAnswer(pmpRequest, pmpAnswer.subarray(0, length % 16))).toBeUndefined();
    }
  });

  test('never throw, however they are damaged', () => {
    const damage = fc.array(fc.tuple(fc.nat(59), fc.nat(255)), { maxLength: 6 });
    const property = fc.property(damage, fc.nat(70), (changes, length) => {
      const [pcp, pmp] = [pcpAnswer, pmpAnswer].map((answer) => {
        const packet = Buffer.concat([answer], length);
        for (const [at, byte] of changes) packet[at] = byte;
        return packet;
      });
      expect(() => readPcpAnswer(pcpRequest, pcp)).not.toThrow();
      expect(() => readNatPmpAnswer(pmpRequest, pmp)).not.toThrow();
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });
});

test.each([
  ['HTTP/1.1 200 OK\nst:urn:x:InternetGatewayDevice:2\nlocation:http://a/', 'http://a/'],
  ['HTTP/1.1 200 OK\r\nST: urn:x:MediaServer:1\r\nLOCATION: http://a/\r\n\r\n', undefined],
  ['NOTIFY * HTTP/1.1\r\nST: urn:x:InternetGatewayDevice:1\r\nLOCATION: http://a/', undefined],
])('reads the search answer %j', (text, location) => {
  expect(readSearchAnswer(Buffer.from(text))).toBe(location);
});

describe('a description', () => {
  const service = (url: string, type = 'WANIPConnection:1') =>
    `<service><serviceType>\n urn:schemas-upnp-org:service:${type}\n</serviceType><controlURL>${url}</controlURL></service>`;
  const urls = async (xml: string) =>
    (await readDescription(xml, new URL('http://192.168.1.1:5000/upnp/root.xml'))).map(
      ({ controlUrl }) => controlUrl.href.replace('http://192.168.1.1', ''),
    );

  test.each([
    [`<root>${service('/ctl?a=1&amp;b=2')}</root>`, [':5000/ctl?a=1&b=2']],
    [`\ufeff\r\n<?xml version="1.0"?><root>${service('ctl')}</root>\0`, [':5000/upnp/ctl']],
    [`<root><URLBase>http://192.168.1.1:81/</URLBase>${service('ctl')}</root>`, [':81/ctl']],
    [`<root><name>A&B &nbsp;</name>${service('<![CDATA[/c]]>')}</root>`, [':5000/c']],
    [`<root>${service('/1')}${service('/2', 'WANIPConnection:2')}</root>`, [':5000/2', ':5000/1']],
  ])('is read as routers write it (%#)', async (xml, expected) => {
    expect(await urls(xml)).toEqual(expected);
  });

  test.each([
    service('http://192.168.1.66/ctl'),
    service('//192.168.1.66/ctl'),
    service('http://192.168.1.1@192.168.1.66/'),
    service('http://192.168.1.1.example/'),
    service('https://192.168.1.1/'),
    service('file:///ctl'),
    service('http://['),
    `<URLBase>http://192.168.1.66/</URLBase>${service('ctl')}`,
  ])('may not point away from the gateway (%#)', async (xml) => {
    await expect(urls(`<root>${xml}</root>`)).rejects.toThrow('on the gateway itself');
  });

  test('that is a web page, or nests too deep, offers nothing', async () => {
    for (const xml of ['<html><p>Log in', `${'<a>'.repeat(40)}${service('/c')}`]) {
      await expect(urls(xml)).rejects.toThrow('no UPnP service');
    }
  });

  test('has no entity expanded', async () => {
    const elements = await readXml('<!DOCTYPE a [<!ENTITY e "expanded">]><a>&e;</a>');
    expect(textOf(elements, 'a')).toBe('&e;');
  });
});
