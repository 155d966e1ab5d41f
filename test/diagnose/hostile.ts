import { PBX, Scene, sdp, TRUNK } from './scene.js';

export const MARKUP = '<img/src=x/onerror=alert(1)><script>alert(2)</script>';
export const SECRETS = /hunter2|6629fae4|c3J0cC1rZXk|icepassword/;

/** A refused call and a silent one, with markup, terminal codes and secrets wherever they fit. */
export function hostileScene() {
  const scene = new Scene();
  const caller = { ...PBX, user: 'alice:hunter2', product: `Asterisk\x1b[2J${MARKUP}` };
  const callee = { ...TRUNK, user: "bob'&amp\u202e" };
  const key = 'crypto:1 AES_CM_128_HMAC_SHA1_80 inline:c3J0cC1rZXk';
  const attributes = [key, 'ice-pwd:icepassword', `rtpmap:96 \x1b]0;x\x07${MARKUP}/8000`];
  const offer = { format: 'RTP/SAVP 96', attributes };
  const headers = ['Authorization: Digest username="alice", response="6629fae4"'];
  scene
    .dialog(caller, callee, `refused"${MARKUP}\x9b31m`)
    .request(0, caller, 'INVITE', { body: sdp(caller, offer), headers })
    .respond(10, `488 ${MARKUP}\x1b[31m`, { headers: [`Warning: 399 x "${key} ${MARKUP}"`] });
  scene
    .dialog(caller, callee, 'silent')
    .invite(20, { offer: { endpoint: `\x1b[2J${MARKUP}:10000` } })
    .bye(3000);
  scene.audio(PBX.media, TRUNK.media, [140, 3000]);
  return scene;
}
