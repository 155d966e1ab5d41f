import { expect, test } from 'vitest';
import { systemClock } from '../../lib/base/clock.js';
import { endpointOf } from '../../lib/index.js';
import { NatMonitor } from '../../lib/media/nat-monitor.js';
import { chooseCandidate } from '../../lib/media/path/choose.js';
import { PublicAddress } from '../../lib/net/public-address.js';

const interfaces = () =>
  ['192.168.1.2/24', 'fd00::2/64', '10.8.0.2/24'].map((cidr) => ({
    address: cidr.split('/')[0],
    cidr,
  }));
const monitorOf = (view) =>
  new NatMonitor(
    { platform: { clock: systemClock, network: { interfaces } } },
    view,
    new PublicAddress(),
  );

function choose({ local, mapped, forwarded, ...known }) {
  const [host, stun, gateway] = [local, mapped, forwarded].map(
    (endpoint) => endpoint && { endpoint },
  );
  return chooseCandidate({ host, stun, gateway, ...known });
}

const at = (address: string, port: number) => endpointOf({ address, port });
const local = at('192.168.1.2', 4000);
const mapped = at('203.0.113.5', 5000);
const forwarded = at('203.0.113.5', 6000);
const open = at('192.0.2.1', 4000);

test.each([
  ['EIM', { mapped, mapping: 'EIM' }, mapped, 'stun'],
  ['no verdict yet', { mapped }, mapped, 'stun'],
  ['no NAT', { local: open, mapped: open, mapping: 'Unknown' }, open, 'stun'],
  ['a gateway', { mapped, forwarded, mapping: 'APDM' }, forwarded, 'gateway'],
  ['a gateway and no STUN', { forwarded }, forwarded, 'gateway'],
  ['double NAT', { mapped, forwarded: at('10.0.0.9', 1), mapping: 'ADM' }, mapped, 'symmetric-rtp'],
  ['an unknown mapping', { mapped, mapping: 'Unknown' }, mapped, 'symmetric-rtp'],
  ['no STUN', { publicAddress: '203.0.113.5' }, at('203.0.113.5', 4000), 'guess'],
  ['no STUN, on a public host', { local: open }, open, 'local'],
])('what is advertised with %s', (_, findings, endpoint, via) => {
  const choice = choose({ local, ...findings });
  expect(choice).toMatchObject({ endpoint, via });
  expect(choice.warning !== undefined).toBe(via === 'symmetric-rtp' || via === 'guess');
});

test.each([
  ['on our subnet', '192.168.1.77', mapped, '192.168.1.2'],
  ['on our IPv6 subnet', 'fd00::77', mapped, 'fd00::2'],
  ['on our VPN', '10.8.0.1', mapped, '10.8.0.2'],
  ['behind our own NAT', '203.0.113.5', mapped, '192.168.1.2'],
  ['on the internet', '192.0.2.1', mapped, undefined],
  ['on some other LAN', '192.168.7.7', mapped, undefined],
  ['on another subnet, where SIP is not translated', '192.168.7.7', local, '192.168.1.2'],
])('the direct address for a peer %s', (_, peer, advertised, direct) => {
  expect(monitorOf({ local, advertised }).directAddressFor(peer)).toBe(direct);
});

test('a call does not wait again for STUN servers that are known to be silent', () => {
  const timeoutWith = (status: string) =>
    monitorOf({ stun: { keepAlives: [{ status }] } }).lookUpTimeout;
  expect(['OK', 'INIT', 'FAIL'].map(timeoutWith)).toEqual([750, 100, 100]);
});
