import { chanSip } from './chan-sip.js';
import { pjsip } from './pjsip.js';

export const DRIVERS = { res_pjsip: pjsip, chan_sip: chanSip } as const;
