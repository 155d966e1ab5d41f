// What the stand-in would put on the wire, and what its provider would then hold.
import { BlockList } from 'node:net';

const OWN_ADDRESS = '10.77.0.2';
const PROVIDER = '198.51.100.20';

function isInside(networks, address) {
  const list = new BlockList();
  for (const [base, length = 32] of networks.map((network) => network.split('/'))) {
    if (!base.includes(':')) list.addSubnet(base, Number(length));
  }
  return list.check(address);
}

function addressesFor(state, peer, transport, own = OWN_ADDRESS) {
  const { local_net: networks = [], ...external } = transport;
  if (!state.hasNatModule || isInside(networks, peer)) return { contact: OWN_ADDRESS, media: own };
  const rewritesSdp = networks.length === 0 || isInside(networks, own);
  return {
    contact: external.external_signaling_address ?? OWN_ADDRESS,
    media: (rewritesSdp && external.external_media_address) || own,
  };
}

export function answerInvite(state, peer, transport) {
  const matching = ({ match }) => isInside(match.split(','), peer);
  const endpoint = state.endpoint[Object.values(state.identify).find(matching)?.endpoint];
  if (!endpoint) return { status: 401 };
  return addressesFor(state, peer, state.modules.res_pjsip[transport], endpoint.media_address);
}

function contactOf(state) {
  return addressesFor(state, PROVIDER, Object.values(state.modules.res_pjsip)[0] ?? {}).contact;
}

/** It names the Contact of the moment, which is not the registered one after a reload. */
export function unregister(state) {
  if (state.isRegistered && !state.isProviderSilent) {
    state.bindings = state.bindings.filter((contact) => contact !== contactOf(state));
  }
  state.isRegistered = false;
}

export function register(state) {
  unregister(state);
  if (Object.keys(state.registration).length === 0 || state.isRejecting) return;
  state.bindings = [...new Set([...state.bindings, contactOf(state)])];
  state.isRegistered = true;
}

export function showRegistrations({ registration, isRegistered, isRejecting }) {
  const other = isRejecting ? 'Rejected' : 'Unregistered     0';
  const status = isRegistered ? 'Registered        (exp. 3588s)' : other;
  const rows = Object.keys(registration).map(
    (name) => ` ${name}/sip:${PROVIDER}   n/a   ${status}`,
  );
  return rows.length > 0 ? `\n${rows.join('\n')}\n\n` : 'No objects found.\n\n';
}
