import { EventEmitter } from 'node:events';
import { onTestFinished, vi } from 'vitest';
import * as stunmux from '../../lib/index.js';
import { systemMediaPlatform } from '../../lib/media/platform.js';
import { type PhoneOptions, startPhone } from '../../plugins/sipjs/phone.js';
import { openInbox, startPeer } from './scripted-peer.js';

/** A STUN server that reports what a NAT would have made of each loopback port. */
async function startLyingServer() {
  const { socket, port } = await openInbox();
  const publicPorts = new Map<number, number>();
  const server = {
    name: `127.0.0.1:${port}`,
    address: '203.0.113.5',
    isDead: false,
    /** What it tells the socket at a local port. */
    mappingOf: (local: number) => ({ address: server.address, port: publicPorts.get(local) }),
  };
  socket.on('message', (packet, from) => {
    const request = stunmux.decode(packet);
    if (!request.ok || server.isDead) return;
    if (!publicPorts.has(from.port)) publicPorts.set(from.port, 2000 + 10 * publicPorts.size);
    const attributes = { xorMappedAddress: { ...server.mappingOf(from.port), family: 'IPv4' } };
    const response = { ...request.message, class: 'success', attributes };
    socket.send(stunmux.encode(response as stunmux.StunMessage), from.port, from.address);
  });
  return server;
}

/** Forwards port P from the external port P - 20000, and remembers what is open. */
export function fakeGateway(server: { address: string }, address = '127.0.0.1') {
  const open = new Set<number>();
  const map = async ({ port }: { port: number }) => {
    open.add(port);
    const external = { address: server.address, port: port - 20_000, family: 'IPv4' };
    const close = async () => void open.delete(port);
    return Object.assign(new EventEmitter(), { external, close });
  };
  return {
    address,
    open,
    map,
    externalAddress: async () => server.address,
    close: vi.fn(async () => {}),
  };
}

export interface RigOptions extends Partial<PhoneOptions> {
  /** The NAT check's verdict, whenever it comes. */
  verdict?: string | Promise<string>;
  hasGateway?: boolean;
  isServerDead?: boolean;
}

/**
 * A phone on loopback that believes itself behind a NAT, and a scripted peer beyond it. The check
 * and the gateway are stand-ins, as the real ones would send to the made-up public address.
 */
export async function startRig(options: RigOptions = {}) {
  const { verdict = 'EIM', hasGateway = false, isServerDead = false, ...phoneOptions } = options;
  const server = await startLyingServer();
  server.isDead = isServerDead;
  const gateway = fakeGateway(server);
  const checkNat = vi.fn(async ({ signal }) => {
    const aborted = new Promise((_, reject) => signal?.addEventListener('abort', reject));
    return { mapping: await Promise.race([verdict, aborted]), behindNat: true } as never;
  });
  const findGateway = vi.fn(async () => {
    if (!hasGateway) throw new stunmux.StunmuxError('NO_GATEWAY', 'none answers.');
    return gateway as never;
  });

  const logger = { debug() {}, info() {}, warn: vi.fn(), error: vi.fn() };
  // Without interfaces, the peer on loopback is not on our link.
  const network = { ...systemMediaPlatform.network, interfaces: () => [] };
  const platform = { ...systemMediaPlatform, network, checkNat, findGateway };
  const phone = await startPhone(
    {
      uri: 'sip:alice@127.0.0.1',
      localAddress: '127.0.0.1',
      stunServers: [server.name],
      gateway: '127.0.0.1',
      logger,
      ...phoneOptions,
    },
    platform,
  );
  const peer = await startPeer(phone.signalling.local.port);
  peer.acceptByes();
  onTestFinished(() => phone.close());

  /** Dials the peer, who answers. The local ports show in the phone's first packets. */
  const connect = async (answer = peer.sdp()) => {
    const call = phone.dial(peer.uri);
    const invite = await peer.next(/^INVITE/);
    await peer.respond(invite, '200 OK', answer);
    await call.established;
    const rtpPort = (await peer.rtp.take()).from.port;
    return { call, offer: invite.body, rtpPort };
  };
  return { phone, peer, server, gateway, logger, checkNat, findGateway, connect };
}

export function audioOf(sdp: string) {
  const audio = stunmux.readSdp(sdp).find(({ kind }) => kind === 'audio');
  if (!audio) throw new Error(`no audio in ${sdp}`);
  return audio;
}
