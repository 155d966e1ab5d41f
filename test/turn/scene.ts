import { type Endpoint, endpointOf } from '../../lib/net/endpoint.js';
import { allocateRelay, type Relay } from '../../lib/turn/index.js';
import { type RelayBehaviour, SimulatedRelay } from '../support/simulated-relay.js';
import { World, type WorldOptions } from '../support/world.js';

export const PEER = endpointOf({ address: '203.0.113.50', port: 4000 });

/** An RTP packet of an odd length, which a stream must pad. */
export const rtp = (sequence: number) => {
  const packet = Buffer.alloc(13, 0x80);
  packet.writeUInt32BE(sequence, 4);
  return packet;
};

/** A socket behind a symmetric NAT, a relay, and a peer that echoes. */
export function scene(behaviour: RelayBehaviour = {}, options: WorldOptions = {}) {
  const world = new World({ nat: { mapping: 'apdm' }, ...options });
  const server = new SimulatedRelay(world, '203.0.113.14', behaviour);
  const stun = world.attach();
  const heardByPeer: Endpoint[] = [];
  world.listen(PEER, (packet, from) => {
    heardByPeer.push(from);
    world.sendFromOutside(packet, PEER, from);
  });
  const allocate = (more = {}) =>
    world.clock.run(allocateRelay(stun, { ...server.iceServer, ...more }));
  /** Sends packets, and counts the echoes that come back whole. */
  const echoes = async (relay: Relay, count = 5, interval = 20, peer = PEER) => {
    let heard = 0;
    const stop = relay.listen((packet) => {
      if (packet.equals(rtp(packet.readUInt32BE(4)))) heard++;
    });
    for (let i = 0; i < count; i++) {
      relay.send(rtp(i), peer);
      await world.clock.advance(interval);
    }
    await world.clock.advance(100);
    stop();
    return heard;
  };
  return { world, clock: world.clock, server, stun, heardByPeer, allocate, echoes };
}
