import { SessionState } from 'sip.js';
import { expect, test } from 'vitest';
import { Network, pass } from './network.js';
import { Registrar } from './peers.js';
import { type PhoneOptions, startPhone } from './phone.js';

const SERVICES = { udp: '_sip._udp', tcp: '_sip._tcp', tls: '_sips._tcp' } as const;
const NAPTR = { udp: 'SIP+D2U', tcp: 'sip+d2t', tls: 'SIPS+D2T', sctp: 'SIP+D2S' } as const;
type Protocol = keyof typeof SERVICES;

/** A domain with a web host, and a server of its own for each protocol that has an SRV record. */
async function setUp(srv: Protocol[], naptr: (keyof typeof NAPTR)[], options: PhoneOptions = {}) {
  const network = new Network();
  const hostAt = (name: string, address: string) => {
    network.dns.set(name, [address]);
    return new Registrar(network, address, { others: ['200 OK'] }).listen().listen(5061);
  };
  const hosts = {
    web: hostAt('example.org', '203.0.113.80'),
    udp: hostAt('udp.example.net', '203.0.113.7'),
    tcp: hostAt('tcp.example.net', '203.0.113.8'),
    tls: hostAt('tls.example.net', '203.0.113.9'),
  };
  for (const protocol of srv) {
    const record = { name: `${protocol}.example.net`, port: 5060, priority: 1, weight: 1 };
    network.srv.set(`${SERVICES[protocol]}.example.org`, [record]);
  }
  const pointers = naptr.map((protocol, order) => {
    const replacement = `${SERVICES[protocol]}.example.org`;
    return { flags: 'S', service: NAPTR[protocol], regexp: '', replacement, order, preference: 1 };
  });
  network.naptr.set('example.org', pointers.toReversed());
  const alice = await startPhone(network, options);
  /** Who holds the binding, and over what. */
  const holders = () =>
    Object.entries(hosts).flatMap(([name, { accepted }]) =>
      accepted.slice(-1).map((request) => `${name} ${request.header('Via').slice(8, 11)}`),
    );
  return { network, hosts, alice, holders };
}

const ALL: Protocol[] = ['udp', 'tcp', 'tls'];

test.each<[Protocol[], (keyof typeof NAPTR)[], PhoneOptions, string]>([
  [ALL, ['sctp', 'tls', 'udp'], {}, 'tls TLS'],
  [ALL, ['tcp', 'udp'], {}, 'tcp TCP'],
  [['udp'], ['tls', 'udp'], {}, 'udp UDP'],
  [ALL, ['sctp'], {}, 'udp UDP'],
  [['tcp', 'tls'], [], {}, 'tcp TCP'],
  [['tls'], [], {}, 'tls TLS'],
  [[], [], {}, 'web UDP'],
  [ALL, ['udp'], { transport: 'tls' }, 'tls TLS'],
  [['udp'], ['udp'], { transport: 'tls' }, 'web TLS'],
  [ALL, ['tls'], { transport: 'udp' }, 'udp UDP'],
  [ALL, ['tls'], { registrar: 'example.org:5060' }, 'web UDP'],
])('SRV for %j and NAPTR for %j, with %j, lead to %s', async (srv, naptr, options, expected) => {
  const { alice, holders } = await setUp(srv, naptr, options);
  await alice.register();
  expect(holders()).toEqual([expected]);
});

test("the certificate must have the domain's name, not the one that DNS led to", async () => {
  const { alice, hosts } = await setUp(['tls'], []);
  await alice.register();
  expect(hosts.tls.connections[0].tls?.host).toBe('example.org');
});

test('a protocol that NAPTR prefers and the server refuses costs no wait', async () => {
  const { alice, hosts, holders } = await setUp(ALL, ['tcp', 'udp']);
  hosts.tcp.refusesConnections = true;
  await alice.register();
  expect(holders()).toEqual(['udp UDP']);
  expect(performance.now()).toBeLessThan(200);
});

test('the fall-back to TCP goes where SRV says', async () => {
  const { alice, hosts, holders } = await setUp(ALL, []);
  hosts.udp.ignoresUdp = true;
  await alice.register();
  expect(holders()).toEqual(['tcp TCP']);
});

test('lost SRV queries never send a registered phone to the web host', async () => {
  const { network, alice, hosts } = await setUp(['udp'], []);
  await alice.register();
  network.dropsDns = (name) => name.startsWith('_');
  for (const wait of [40_000, 700_000]) {
    await pass(wait);
    expect((await alice.call('sip:bob@example.org')).session.state).toBe(SessionState.Established);
  }
  expect(hosts.web.inbox).toEqual([]);
  expect(alice.warnings).toEqual(['DNS failed for a SIP server']);
});

test('a time-out after SRV went unanswered names DNS, and the next try asks again', async () => {
  const { network, alice, hosts, holders } = await setUp(['udp'], []);
  hosts.web.isUp = false;
  network.dropsDns = (name) => name.startsWith('_');
  await expect(alice.register()).rejects.toThrow(/in 32s. DNS failed to give the SRV records/);
  network.dropsDns = () => false;
  await alice.register();
  expect(holders()).toEqual(['udp UDP']);
});
