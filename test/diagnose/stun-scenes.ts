import { endpointOf } from '../../lib/index.js';
import { encode } from '../../lib/wire/encode.js';
import type { StunMessage } from '../../lib/wire/message.js';
import { addressOf, portOf } from '../pcap/files.js';
import type { Scene } from './scene.js';

export const SERVER = '198.51.100.14:3478';

export const endpoint = (text: string) =>
  endpointOf({ address: addressOf(text), port: portOf(text) });

type Part = Pick<StunMessage, 'attributes'> & Partial<StunMessage>;

/** A request, and its response 20 ms later if there is one. */
export function exchange(
  scene: Scene,
  time: number,
  [client, server]: string[],
  request: Part,
  response?: Part,
) {
  const common = {
    method: request.method ?? 'binding',
    transactionId: `${time}`.padStart(24, '0'),
  };
  scene.send(time, client, server, encode({ class: 'request', ...request, ...common }));
  if (!response) return;
  scene.send(time + 20, server, client, encode({ class: 'success', ...response, ...common }));
}

export const refusal = (code: number): Part => ({
  class: 'error',
  attributes: { errorCode: { code, reason: 'No' } },
});

export const ice = (ufrag: string, ...candidates: string[]) => [
  `ice-ufrag:${ufrag}`,
  'ice-pwd:0123456789012345678901',
  ...candidates.map(
    (text, i) => `candidate:${i} 1 UDP 100 ${addressOf(text)} ${portOf(text)} typ host`,
  ),
];

export const CHECK = { attributes: { username: 'them:us', priority: 1 } };
