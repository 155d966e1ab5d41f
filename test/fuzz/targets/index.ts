import type { Target } from '../target.js';
import { ASTERISK_TARGETS } from './asterisk.js';
import { CAPTURE_TARGETS } from './capture.js';
import { GATEWAY_TARGETS } from './gateway.js';
import { RELAY_TARGETS } from './relay.js';
import { RTP_TARGETS } from './rtp.js';
import { SDP_TARGETS } from './sdp.js';
import { SIP_TARGETS } from './sip.js';
import { STUN_TARGETS } from './stun.js';
import { TYPED_TARGETS } from './typed.js';
import { WIRE_TARGETS } from './wire.js';

export const TARGETS: readonly Target[] = [
  ...WIRE_TARGETS,
  ...STUN_TARGETS,
  ...RELAY_TARGETS,
  ...SDP_TARGETS,
  ...RTP_TARGETS,
  ...SIP_TARGETS,
  ...CAPTURE_TARGETS,
  ...ASTERISK_TARGETS,
  ...GATEWAY_TARGETS,
  ...TYPED_TARGETS,
];

export function inputsFor({ share }: Target, all: readonly Target[], total: number) {
  return Math.ceil((total * share) / all.reduce((sum, target) => sum + target.share, 0));
}
