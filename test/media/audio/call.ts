import { onTestFinished, vi } from 'vitest';
import { type OpenMediaOptions, openMediaOn } from '../../../lib/media/open.js';
import type { OpenMedia } from '../../../lib/media/standalone.js';
import { packetKind } from '../../../lib/wire/packet-kind.js';
import { seededRandom } from '../../support/random.js';
import { World, type WorldOptions } from '../../support/world.js';

const OPEN = { mapping: 'none', filtering: 'eif' } as const;

/** A codec that loses nothing, so that a test can tell each sample. */
export const LINEAR = {
  payloadType: 96,
  name: 'L16',
  clockRate: 8000,
  encode: (samples: Int16Array) => new Uint8Array(samples.slice().buffer),
  decode: (payload: Uint8Array) => new Int16Array(Uint8Array.from(payload).buffer),
};

/** Each frame is filled with its own number, from 1. */
export const numberedFrames = (count: number) =>
  Int16Array.from({ length: 160 * count }, (_, index) => 1 + Math.floor(index / 160));

export async function openSide(world: World, options: OpenMediaOptions) {
  const log: string[] = [];
  const warnings: string[] = [];
  const note = (fields: object, message: string) => log.push(JSON.stringify(fields), message);
  const warn = (fields: object, message: string) => note(fields, message) && warnings.push(message);
  const logger = { debug: note, info: note, error: note, warn };
  const unused = () => Promise.reject(new Error('not in this test'));
  const platform = { ...world.platform, checkNat: unused, findGateway: unused };
  const media = await world.clock.run(
    openMediaOn(platform, { gateway: false, logger, ...options }),
  );
  onTestFinished(() => media.close());
  return Object.assign(media, { log, warnings });
}

/** Two hosts on the open internet, on virtual time, that have not yet exchanged SDP. */
export async function twoSides(a: OpenMediaOptions = {}, b = a, link: WorldOptions = {}) {
  const world = new World({ nat: OPEN, host: { IPv4: '198.51.100.2' }, rtt: 20, ...link });
  const far = world.addSite({ nat: OPEN, host: { IPv4: '203.0.113.2' }, rtt: world.link.rtt });
  const { clock } = world;
  // It spreads the reports, which take their turns at the network's dice.
  const dice = vi.spyOn(Math, 'random').mockImplementation(seededRandom(1));
  onTestFinished(() => dice.mockRestore());
  const [alice, bob] = [await openSide(world, a), await openSide(far, b)];
  /** RTP and RTCP as it arrives. `tamper` may change or drop it. */
  const wire: { packet: Buffer; at: number; isToBob: boolean; kind: string }[] = [];
  const network = { tamper: (packet: Buffer, _isToBob: boolean) => [packet] };
  world.meddle = (packet, to) => {
    const [kind, isToBob] = [packetKind(packet), to.address === '203.0.113.2'];
    if (kind === 'stun') return [packet];
    wire.push({ packet, at: clock.now(), isToBob, kind });
    return network.tamper(packet, isToBob);
  };
  const rtpToBob = () => wire.filter(({ isToBob, kind }) => isToBob && kind === 'rtp');

  /** One offer and answer, without ICE. `edit` changes both on their way. */
  async function negotiate({
    from = alice as OpenMedia,
    hold = false,
    edit = (sdp: string, _role: string) => sdp,
  } = {}) {
    const passed = (sdp: string, role: string) =>
      edit(sdp.replace(/^a=(ice-|candidate).*\r\n/gm, ''), role);
    const offer = passed(await clock.run(from.offer({ hold })), 'offer');
    const answer = passed(await clock.run((from === alice ? bob : alice).answer(offer)), 'answer');
    await clock.run(from.accept(answer));
    return { offer, answer };
  }
  return { world, clock, alice, bob, wire, network, rtpToBob, negotiate };
}

export async function startCall(...args: Parameters<typeof twoSides>) {
  const sides = await twoSides(...args);
  return { ...sides, ...(await sides.negotiate()) };
}

/** The first argument of each event from now on. */
export function collect(media: OpenMedia, event: 'audio' | 'dtmf' | 'rtp' | 'rtcp' | 'silence') {
  const all = [];
  media.on(event, (first: unknown) => all.push(first));
  return all;
}
