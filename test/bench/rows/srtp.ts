import { installNpmPeers } from '../peers.js';
import { interleave, type Row, ratio } from '../sheet.js';
import { figuresOf, onCore, script } from '../subject.js';

/** The two that werift-rtp has. */
const SUITES = { 'AES-CM': 'AES_CM_128_HMAC_SHA1_80', GCM: 'AEAD_AES_128_GCM' };

export const srtp: Row = {
  title: 'protect or unprotect a G.711 packet',
  async run() {
    await installNpmPeers();
    const commands = Object.values(SUITES).map((suite) => onCore('subject', script('srtp', suite)));
    const results = await interleave(3, commands, figuresOf);
    const pairs = Object.keys(SUITES).map((suite, index) =>
      ['stunmux', 'werift-rtp'].map((name, side) => ({
        name: `${name}, ${suite}`,
        unit: 'µs of CPU a packet',
        samples: results[index].map((round) => round[side]),
      })),
    );
    return {
      series: pairs.flat(),
      goals: pairs.map(([ours, theirs]) => ({
        name: `of the time of ${theirs.name}`,
        value: ratio(ours, theirs),
        atMost: 0.4,
      })),
    };
  },
};
