import type { Cause } from './finding.js';

export type Product = 'Asterisk' | 'FreeSWITCH' | 'stunmux';

/** What is known of the system to be fixed. The more is known, the more exact the fix. */
export interface FixFacts {
  /** Left out, the fix has a line for Asterisk, for FreeSWITCH and for a phone. */
  readonly product?: Product | undefined;
  readonly publicAddress?: string | undefined;
  /** Where the router should forward to. */
  readonly localAddress?: string | undefined;
  /** Such as `UDP 10000-20000`. */
  readonly ports?: string | undefined;
}

/** `always` holds whatever the product. */
type Advice = Partial<Record<Product | 'Phone' | 'always', string>>;

function externalAddress({ publicAddress = 'the public address' }: FixFacts): Advice {
  return {
    Asterisk: `set external_media_address and external_signaling_address to ${publicAddress} on the transport in pjsip.conf, with local_net for your LAN. "stunmux externip --asterisk-dir /etc/asterisk --watch" sets them and keeps them current.`,
    FreeSWITCH: `set ext-rtp-ip and ext-sip-ip to ${publicAddress} in the SIP profile.`,
    Phone: 'turn on STUN or ICE.',
    stunmux: 'name a STUN server in iceServers, or correct publicAddress.',
  };
}

function forward({ ports = 'the RTP ports (UDP)', localAddress = 'this host' }: FixFacts): string {
  return `Forward ${ports} to ${localAddress} on the router, and allow them in each firewall on the way.`;
}

const RELAY = 'name a TURN server in iceServers, which needs no forwarded port.';

const ADVICE: Record<Cause, (facts: FixFacts) => Advice> = {
  'nat-module-missing': () => ({
    always: 'Run "module load res_pjsip_nat.so" in Asterisk, and load it in modules.conf.',
  }),
  cgnat: () => ({
    always: 'Ask your provider for a public address, or use a VPN or a trunk that handles NAT.',
    stunmux: RELAY,
  }),
  'sip-alg': () => ({
    always:
      'Turn off the SIP ALG on the router (also called SIP helper or SIP passthrough), or use SIP over TLS, which it cannot rewrite.',
  }),
  'private-address': externalAddress,
  'wrong-public-address': externalAddress,
  'local-net': () => ({
    always:
      "List in local_net, on the transport in pjsip.conf, Asterisk's own network and each one that reaches it without NAT, and no others.",
  }),
  'offer-refused': () => ({
    always: 'Give both sides a codec in common, and the same media encryption.',
  }),
  'turn-failed': () => ({
    always:
      'Check the TURN server\'s address, user name and secret with "stunmux check --turn URL".',
  }),
  'ice-failed': () => ({
    always: 'Give one side a TURN server, or allow UDP between the two sides.',
  }),
  'peer-behind-nat': () => ({
    Asterisk:
      'set rtp_symmetric=yes, force_rport=yes, rewrite_contact=yes and direct_media=no on that endpoint in pjsip.conf.',
    FreeSWITCH:
      'set apply-nat-acl to nat.auto in the SIP profile, and remove disable-rtp-auto-adjust.',
    Phone: 'turn on symmetric RTP here, or STUN or ICE on the peer.',
    stunmux: 'turn on STUN or ICE on the peer.',
  }),
  'ports-not-forwarded': (facts) => ({ always: forward(facts) }),
  'direct-media': () => ({
    FreeSWITCH: 'turn off bypass_media.',
    Asterisk:
      'set direct_media=no on the endpoint in pjsip.conf, so that audio goes through Asterisk.',
  }),
  'ack-missing': (facts) => ({
    Phone: 'turn on STUN or rport, so that its Contact has the public address.',
    Asterisk: `set external_signaling_address to ${facts.publicAddress ?? 'the public address'} on the transport in pjsip.conf.`,
    FreeSWITCH: `set ext-sip-ip to ${facts.publicAddress ?? 'the public address'} in the SIP profile.`,
  }),
  'icmp-error': () => ({
    always:
      'Check that the program listens on that port, and the firewall of the host that sent the error.',
  }),
  'inbound-blocked': (facts) => ({
    always: `${forward(facts)} "stunmux check --port N" tests a free one.`,
    stunmux: RELAY,
  }),
  'no-audio-sent': () => ({
    always: "Check the sender's audio source and its own firewall, or the call's other leg.",
  }),
  'audio-stopped': () => ({
    always:
      'Look in the router\'s log for a restart, a new public address or a firewall change at that time. "stunmux check --lifetime" shows how soon it forgets an idle UDP mapping. If all is well there, capture at the sender.',
  }),
  'request-unanswered': () => ({
    always: 'Check the address and port, that the peer is up, and each firewall on the way.',
  }),
  'stun-unanswered': () => ({
    always: 'Allow outgoing UDP to that server, or name another. "stunmux check" tests it.',
  }),
  'packet-loss': () => ({
    always: 'Look for a full link or weak Wi-Fi on the way, and give RTP priority on the router.',
  }),
  'call-rejected': () => ({ always: "Look in the peer's log for why it refused the call." }),
  untested: () => ({ always: 'Capture a call that has the problem, and run "stunmux diagnose".' }),
  'capture-incomplete': () => ({
    always:
      'Capture a whole call on the PBX or phone, without a filter: "tcpdump -i any -s 0 -w call.pcap".',
  }),
};

/** The usual fix for a cause, in the admin's terms. */
export function fixFor(cause: Cause, facts: FixFacts = {}): string {
  const advice = ADVICE[cause](facts);
  const products = facts.product ? [facts.product] : (['Asterisk', 'FreeSWITCH', 'Phone'] as const);
  const lines = products.map((product) => advice[product] && `${product}: ${advice[product]}`);
  return [advice.always, ...lines].filter(Boolean).join('\n');
}
