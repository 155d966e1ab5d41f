import { once } from 'node:events';
import { expect, test, vi } from 'vitest';
import { explainSilence } from '../../../lib/media/audio/silence/cause.js';
import { endpointOf } from '../../../lib/net/endpoint.js';
import { rtpPacket } from '../../rtp/packets.js';
import { collect, numberedFrames, startCall } from './call.js';

const talk = (side: { play(samples: Int16Array): Promise<void> }) =>
  void side.play(new Int16Array(480_000));

test('each silence of 3 s is told once, with its cause', async () => {
  const { clock, alice, bob, network } = await startCall();
  const findings = collect(alice, 'silence');
  const block = (packet: Buffer, isToBob: boolean) => (isToBob ? [packet] : []);
  [alice, bob].forEach(talk);
  network.tamper = block;
  await clock.advance(2999);
  expect(findings).toEqual([]);
  await clock.advance(251);
  expect(findings).toMatchObject([{ cause: 'inbound-blocked', severity: 'fault' }]);
  await clock.advance(5000);
  network.tamper = (packet) => [packet];
  await clock.advance(1000);
  network.tamper = block;
  await clock.advance(5000);
  expect(findings.map(({ cause }) => cause)).toEqual(['inbound-blocked', 'audio-stopped']);
  expect(alice.warnings).toEqual(findings.map(({ message, fix }) => `${message} ${fix}`));
  expect(bob.warnings).toEqual([]);
});

test('plain packets in an encrypted call are named', async () => {
  const { clock, alice, bob, network } = await startCall({ srtp: 'required' });
  network.tamper = () => [rtpPacket({})];
  talk(bob);
  const [finding] = await clock.run(once(alice, 'silence'));
  expect(finding).toMatchObject({
    cause: 'offer-refused',
    message: expect.stringContaining('not encrypted'),
  });
});

test('hold and comfort noise are neither silence nor a time-out', async () => {
  const { clock, alice, bob, negotiate } = await startCall({ mediaTimeout: 10_000 });
  const alarm = vi.fn();
  for (const side of [alice, bob]) side.on('silence', alarm).on('timeout', alarm);
  await negotiate({ hold: true });
  await clock.advance(30_000);
  await negotiate();
  for (const side of [alice, bob]) side.send(rtpPacket({ payloadType: 13 }, Buffer.of(60)));
  await clock.advance(30_000);
  expect(alarm).not.toHaveBeenCalled();

  await bob.close();
  await clock.advance(10_250);
  expect(alarm).toHaveBeenCalledOnce();
});

test('mediaTimeout ends a call whose audio has stopped, and is off by default', async () => {
  const { clock, alice, bob, world } = await startCall({ mediaTimeout: 5000 }, {});
  const bobsTimeout = vi.fn();
  bob.on('timeout', bobsTimeout);
  talk(alice);
  await clock.run(bob.play(numberedFrames(50)));
  const stoppedAt = clock.now();
  await clock.run(once(alice, 'timeout'));
  expect(clock.now() - stoppedAt).toBeCloseTo(5125, -2.5);
  await clock.advance(60_000);
  expect([world.openSockets, bobsTimeout.mock.calls]).toEqual([0, []]);
});

const at = (address: string) => endpointOf({ address, port: 4000 });
const ours = (via: string, address = '198.51.100.1') => ({ advertised: { rtp: at(address), via } });

test.each([
  ['inbound-blocked', 'a firewall', {}],
  ['private-address', 'name a STUN server', ours('guess', '10.0.0.2')],
  ['wrong-public-address', 'is a guess', ours('guess')],
  ['inbound-blocked', 'symmetric RTP at the peer, or PCP', ours('symmetric-rtp')],
  ['cgnat', 'TURN server', { ...ours('symmetric-rtp'), nat: { cgnat: true } }],
  ['ports-not-forwarded', 'Forward UDP 16000-16099 to 10.0.0.2', ours('manual')],
  ['peer-behind-nat', 'STUN or ICE on the peer', { promised: at('192.168.1.9') }],
  ['peer-behind-nat', 'reaches it.', { ...ours('local'), promised: at('10.0.0.3') }],
  [
    'no-audio-sent',
    'No NAT is between',
    { ...ours('local', '10.0.0.2'), promised: at('10.0.0.3') },
  ],
  ['no-audio-sent', 'reaches us', { lastReport: 'receiver' }],
  ['no-audio-sent', 'reaches us', { packets: { received: 8 } }],
  ['audio-stopped', "sender's audio source", { packets: { received: 99 }, lastReport: 'receiver' }],
  ['ice-failed', 'TURN server', { ice: 'failed' }],
  ['no-audio-sent', 'reaches us', { ice: 'connected' }],
  ['inbound-blocked', "the relay's firewall", ours('relay')],
])('the cause %s: %s', (cause, words, facts) => {
  const usual = { ...ours('stun'), promised: at('203.0.113.2'), packets: { received: 0 } };
  const finding = explainSilence({
    ...usual,
    local: '10.0.0.2',
    ports: 'UDP 16000-16099',
    ...facts,
  } as never);
  expect(finding.cause).toBe(cause);
  expect(finding.message + finding.fix).toContain(words);
});
