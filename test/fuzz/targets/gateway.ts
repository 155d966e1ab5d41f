import assert from 'node:assert/strict';
import { isIP, isIPv4 } from 'node:net';
import {
  parseBsdRoute,
  parseLinuxRoutes,
  parseWindowsRoutes,
} from '../../../lib/gateway/default-route.js';
import { readNatPmpAnswer } from '../../../lib/gateway/pcp/natpmp.js';
import { announceRequest, mapRequest, readPcpAnswer } from '../../../lib/gateway/pcp/pcp-wire.js';
import { readDescription } from '../../../lib/gateway/upnp/description.js';
import { urlOnGateway } from '../../../lib/gateway/upnp/http.js';
import { readSearchAnswer } from '../../../lib/gateway/upnp/ssdp.js';
import { readXml } from '../../../lib/gateway/upnp/xml.js';
import { endpointOf, parseAddress } from '../../../lib/index.js';
import { isHostAddress } from '../../../lib/net/address.js';
import {
  asRefusal,
  type Format,
  LINES,
  REFUSED,
  type Target,
  textFormat,
  unlessRefused,
} from '../target.js';

const GATEWAY = '192.168.1.1';
const hex = (digits: string) => Buffer.from(digits.replaceAll(' ', ''), 'hex');

/** Fields of 32 bits, mostly kept in their places. */
const FIELDS: Format = {
  split: (input) => input.match(/.{1,4}/gs) ?? [],
  join: (parts, dice) =>
    (dice.oneIn(4) ? parts : parts.map((part) => part.padEnd(4, '\0').slice(0, 4))).join(''),
};

const PCP_ANNOUNCE = announceRequest('192.168.1.2');
const PCP_MAP = mapRequest({
  nonce: Buffer.alloc(12, 7),
  protocol: 'udp',
  local: endpointOf({ address: '192.168.1.2', port: 5060 }),
  suggested: endpointOf({ address: '203.0.113.7', port: 5060 }),
  seconds: 600,
});

const pcp: Target = {
  name: 'pcp',
  share: 80,
  format: FIELDS,
  seeds: [
    Buffer.concat([hex('0281'), PCP_MAP.subarray(2)]),
    Buffer.concat([hex('0280'), PCP_ANNOUNCE.subarray(2)]),
    hex('0081 0001 00000010'),
  ],
  check(input) {
    const answer = readPcpAnswer(PCP_MAP, input) ?? readPcpAnswer(PCP_ANNOUNCE, input);
    if (!answer) return REFUSED;
    const { result, external } = answer;
    if (result === 0 && input[1] === 0x81) {
      assert(input.subarray(24, 37).equals(PCP_MAP.subarray(24, 37)), 'a foreign nonce was taken');
      assert(input.readUInt16BE(40) === 5060, "another port's mapping was taken");
      assert(external && isIP(external.address), 'a mapping without an address');
    }
    return `${result === 0} ${external?.family}`;
  },
};

const natPmp: Target = {
  name: 'nat-pmp',
  share: 60,
  format: FIELDS,
  seeds: [hex('0080 0000 00000010 cb007107'), hex('0081 0000 00000010 13c4 9c40 00000258')],
  check(input) {
    const address = readNatPmpAnswer(hex('0000'), input);
    const mapping = readNatPmpAnswer(hex('0001 0000 13c4 13c4 00000258'), input);
    if (address?.result === 0) assert(isIPv4(address.address ?? ''), 'success without an address');
    if (mapping?.result === 0) {
      assert(input.readUInt16BE(8) === 5060, "another port's mapping was taken");
      assert(mapping.externalPort === input.readUInt16BE(10), 'the wrong port');
    }
    return address || mapping ? `${address?.result === 0} ${mapping?.result === 0}` : REFUSED;
  },
};

const URL_WORDS = `http:// https:// file:// // .. user@ ${GATEWAY} 192.168.1.10 other.example :80`;

function assertOnGateway({ href }: URL) {
  assert(/^http:\/\/192\.168\.1\.1(?::\d+)?\/[!-~]*$/.test(href), 'a URL leads off the gateway');
}

const ssdp: Target = {
  name: 'ssdp',
  share: 40,
  format: textFormat(LINES, `LOCATION: ST: HTTP/1.0 200 :WAN ${URL_WORDS}`),
  seeds: [
    'HTTP/1.1 200 OK\r\nST: urn:schemas-upnp-org:device:InternetGatewayDevice:1\r\n' +
      `EXT:\r\nLOCATION: http://${GATEWAY}:5000/root.xml\r\n\r\n`,
  ],
  check(input) {
    const location = readSearchAnswer(input);
    const url = location && unlessRefused(() => urlOnGateway(GATEWAY, location));
    if (!url) return REFUSED;
    assertOnGateway(url);
    return `${!url.port} ${!url.search} ${!url.hash}`;
  },
};

export const LOCATION = new URL(`http://${GATEWAY}:5000/root.xml`);

export const service = (type: string, url: string) =>
  `<service><serviceType>urn:schemas-upnp-org:service:${type}</serviceType>` +
  `<controlURL>${url}</controlURL></service>`;

const upnpXml: Target = {
  name: 'upnp-xml',
  share: 25,
  format: textFormat(/(?=<)/, `<a> </a> <![CDATA[ ]]> <!-- --> <? &amp; &x; &#0; s: ${URL_WORDS}`),
  seeds: [
    `<?xml version="1.0"?><root xmlns="urn:x"><URLBase>http://${GATEWAY}:80/</URLBase><device>` +
      `${service('WANIPConnection:1', '/ip?a&b')}${service('WANPPPConnection:1', 'ppp')}</device></root>`,
    `<!DOCTYPE r [<!ENTITY x "xxxxxxxxxx">]><r>&x;${service('WANIPConnection:2', '<![CDATA[/c]]>')}</r>`,
    '<s:Envelope><s:Body><s:Fault><errorCode>718</errorCode></s:Fault></s:Body></s:Envelope>',
  ],
  async check(input) {
    const xml = input.toString();
    const elements = await readXml(xml);
    const size = elements.reduce((sum, { text }) => sum + text.length, 0);
    const ampersands = xml.split('&').length - 1;
    assert(size <= xml.length + 'amp;'.length * ampersands, 'an entity was expanded');
    const services = await readDescription(xml, LOCATION).catch(asRefusal);
    if (services instanceof Error) return REFUSED;
    for (const { controlUrl } of services) assertOnGateway(controlUrl);
    return `${services.length} ${Math.min(elements.length, 30)}`;
  },
};

export const LINUX_ROUTE = 'eth0\t00000000\t0101A8C0\t0003\t0\t0\t100\t00000000\t0\t0\t0\n';

const routeTables: Target = {
  name: 'route-tables',
  share: 40,
  format: textFormat(LINES, '00000000 FFFFFFFF 0100007F 0003 gateway: On-link 255.255.255.255'),
  seeds: [
    `Iface\tDestination\tGateway\tFlags\n${LINUX_ROUTE}${LINUX_ROUTE.replace('100', '-1')}`,
    `destination: default\n    gateway: ${GATEWAY}\n  interface: en0\n`,
    `Active Routes:\r\n  0.0.0.0  0.0.0.0  ${GATEWAY}  192.168.1.2  25\r\n`,
  ],
  check(input) {
    const text = input.toString();
    const found = [parseLinuxRoutes(text, 'LE'), parseBsdRoute(text), parseWindowsRoutes(text)];
    for (const gateway of found.filter((address) => address !== undefined)) {
      assert(isIPv4(gateway) && parseAddress(gateway) === gateway, 'the gateway is no address');
      assert(isHostAddress(gateway), 'the gateway is no host');
    }
    return found.some(Boolean) ? found.map(Boolean).join() : REFUSED;
  },
};

export const GATEWAY_TARGETS = [pcp, natPmp, ssdp, upnpXml, routeTables];
