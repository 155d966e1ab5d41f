import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type Invitation, Inviter, SessionState, UserAgent } from 'sip.js';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { formatEndpoint } from '../../../lib/index.js';
import { parseAccount } from '../../../plugins/sipjs/signalling/account.js';
import {
  type SignallingOptions,
  startSignalling,
} from '../../../plugins/sipjs/signalling/index.js';
import { Network, pass } from './network.js';
import { noMedia } from './no-media.js';
import { Peer } from './peers.js';
import { startPhone } from './phone.js';

const uri = 'sip:alice@example.org';

describe('settings', () => {
  test.each([uri, 'alice@example.org', ' <SIP:alice@Example.ORG>\r\n', `\uFEFF${uri}`])(
    'the account %j is Alice’s',
    (uri) => expect(String(parseAccount({ uri }).uri)).toBe('sip:alice@example.org'),
  );

  test.each([
    ['pbx.example.org', { host: 'pbx.example.org' }],
    [' PBX.example.org:5080 ', { host: 'pbx.example.org', port: 5080 }],
    ['sip:5080', { host: 'sip', port: 5080 }],
    ['<sip:192.0.2.1:5080;transport=UDP;lr>', { host: '192.0.2.1', port: 5080 }],
    ['2001:db8::1', { host: '2001:db8::1' }],
    ['sip:[2001:DB8::1]:5080', { host: '2001:db8::1', port: 5080 }],
  ])('the server %j is understood', (text, server) => {
    expect(parseAccount({ uri, registrar: text }).firstHop).toEqual(server);
    expect(parseAccount({ uri, outboundProxy: text }).firstHop).toEqual(server);
  });

  test.each<[Partial<SignallingOptions>, RegExp]>([
    [{ uri: undefined }, /uri "undefined" must be a text/],
    [{ uri: 'example.org' }, /uri needs a user/],
    [{ uri: 'sip:alice:hunter2@example.org' }, /uri needs a user and no password/],
    [{ uri: 'sip:alice:hunter2@exa mple.org' }, /uri "sip:alice:…@exa mple.org" is not a SIP/],
    [{ uri: 'sip:a\r\nb@example.org' }, /"sip:a\\x0d\\x0ab@example.org" has a character/],
    [{ uri: `${'a'.repeat(2000)}@example.org` }, /at most 1024 characters/],
    [{ registrar: 'wss://example.org/ws' }, /registrar "wss:.*" is not a SIP address/],
    [{ registrar: 'example.org:99999' }, /registrar .* is not a SIP address/],
    [{ outboundProxy: 'example.org;transport=ws' }, /outboundProxy must ask for UDP, TCP or TLS/],
    [{ transport: 'ws' as never }, /transport must be 'udp', 'tcp' or 'tls', not "ws"/],
    [{ uri: 'sips:a@example.org', transport: 'tcp' }, /uri asks for TLS, and transport for TCP/],
    [{ uri: 'sips:a@x.org', registrar: 'x.org;transport=udp' }, /TLS, and registrar for UDP/],
    [{ tls: true as never }, /tls must be node:tls options/],
    [{ tls: { ca: '/etc/ca.pem' } }, /tls.ca must be a PEM file's contents/],
    [{ tls: { key: 'no key' } }, /the tls option is not usable/],
    [{ expires: 300 }, /expires must be from 1000 to 86400000 milliseconds, not 300/],
    [{ acceptCallsFrom: 'proxy' as never }, /must be 'anyone' or 'registrar', not "proxy"/],
    [{ publicAddress: 'pbx.example.org' }, /publicAddress must be an IP address/],
    [{ publicAddress: '2001:db8::1' }, /publicAddress 2001:db8::1 is not an IPv4 address/],
    [{ localAddress: 'eth0' }, /localAddress "eth0" is not an IP address/],
    [{ localAddress: '::1', family: 'IPv4' }, /::1 is not an IPv4 address/],
    [{ localPort: 70_000 }, /localPort must be/],
    [{ family: 4 as never }, /family must be IPv4 or IPv6/],
    [{ keepAliveInterval: 15 }, /from 100 to 3600000 milliseconds, not 15/],
    [{ servers: ['127.0.0.1'] } as never, /no option "servers" here. Use stunServers/],
    [{ stunServers: ['not a host'] }, /not a host/],
    [{ userAgentOptions: { displayName: 'A\r\nRoute: x' } }, /displayName must be one line/],
  ])('%j is refused', async (options, message) => {
    await expect(
      startSignalling({ uri, localAddress: '127.0.0.1', ...options }),
    ).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringMatching(message),
    });
  });

  test('quotes in a display name stay text', async () => {
    const network = new Network();
    const bob = new Peer(network, '10.0.0.3');
    const alice = await startPhone(network, { userAgentOptions: { displayName: 'Al "B" \\' } });
    await alice.call(bob.uri);
    expect(bob.inbox[0].header('From')).toContain('"Al \\"B\\" \\\\" <sip:alice@example.org>');
  });
});

test('a start that is aborted while it waits for STUN leaves nothing behind', async () => {
  const network = new Network();
  const abort = new AbortController();
  setTimeout(() => abort.abort(), 100);
  const starting = startPhone(network, { stunServers: ['203.0.113.1'], signal: abort.signal });
  await expect(starting).rejects.toMatchObject({ code: 'ABORTED' });
  await pass(0);
  expect([network.openSockets, vi.getTimerCount()]).toEqual([0, 0]);
});

describe('on real sockets', () => {
  async function onLoopback(user: string, options: Partial<SignallingOptions> = {}) {
    const delegate = { onInvite: (call: Invitation) => call.accept() };
    const phone = await startSignalling({
      uri: `${user}@example.org`,
      localAddress: '127.0.0.1',
      userAgentOptions: { sessionDescriptionHandlerFactory: noMedia, delegate },
      ...options,
    });
    onTestFinished(() => phone.close());
    return phone;
  }

  test('one socket carries a call and STUN, and nothing is printed', async () => {
    const printed = (['log', 'warn', 'error'] as const).map((name) => vi.spyOn(console, name));
    const [alice, bob] = [await onLoopback('alice'), await onLoopback('bob')];
    const target = UserAgent.makeURI(`sip:bob@${formatEndpoint(bob.local)}`);
    const call = new Inviter(alice.userAgent, target as NonNullable<typeof target>);
    await new Promise((onAccept) => call.invite({ requestDelegate: { onAccept } }));

    expect(call.state).toBe(SessionState.Established);
    expect((await alice.stun.request(bob.local)).mapped).toEqual(alice.local);
    for (const spy of printed) expect(spy).not.toHaveBeenCalled();
  });

  test('a port that is taken is named', async () => {
    const other = createSocket('udp4').bind(0, '127.0.0.1');
    onTestFinished(() => void other.close());
    await once(other, 'listening');
    const { port } = other.address();
    await expect(onLoopback('alice', { localPort: port })).rejects.toMatchObject({
      code: 'ADDRESS_IN_USE',
      message: expect.stringContaining(`127.0.0.1:${port}: another program`),
    });
  });
});
