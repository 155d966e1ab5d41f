// Three phones of one PBX, each with its own tone, go through a scene. Argument: JSON settings.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createPhone } from 'stunmux/sipjs';
import wavefile from 'wavefile';

const { scene, dir, domain, tones, phone: options } = JSON.parse(process.argv[2]);
const logger = { debug() {}, info() {}, warn: console.error, error: console.error };
const facts = {};

async function* toneOf(hertz) {
  const step = (2 * Math.PI * hertz) / 8000;
  const second = Int16Array.from({ length: 8000 }, (_, index) => 12_000 * Math.sin(step * index));
  for (;;) yield second;
}

async function start(user) {
  // Asterisk leaves the refreshing to a caller who asks for a timer, and does it itself otherwise.
  const sessionExpires = user === 'alice' ? 90_000 : undefined;
  const phone = await createPhone({ uri: `${user}@${domain}`, sessionExpires, logger, ...options });
  await phone.register();
  const speak = (call) => {
    call.established.then(
      () => void call.media.play(toneOf(tones[user])),
      () => {},
    );
    return call;
  };
  phone.on('call', (call) => speak(call).answer());
  return { phone, speak };
}

async function connect(caller, callee) {
  const ringing = once(callee.phone, 'call');
  const placed = caller.speak(caller.phone.dial(callee.phone.userAgent.configuration.uri.user));
  await placed.established;
  return [placed, (await ringing)[0]];
}

/** Saves the next two seconds that each of these calls hears. */
function listen(calls) {
  const save = async ([name, { media }]) => {
    const samples = [];
    const keep = (frame) => samples.push(...frame);
    await sleep(500);
    media.on('audio', keep);
    await sleep(2000);
    media.off('audio', keep);
    const wav = new wavefile.WaveFile();
    wav.fromScratch(1, 8000, '16', samples);
    writeFileSync(join(dir, `${name}.wav`), wav.toBuffer());
  };
  return Promise.all(Object.entries(calls).map(save));
}

async function reasonsOf(...calls) {
  await Promise.all(calls.map((call) => call.ended));
  return calls.map((call) => call.endReason);
}

const [alice, bob, carol] = await Promise.all(['alice', 'bob', 'carol'].map(start));

const SCENES = {
  async hold() {
    const [out, incoming] = await connect(alice, bob);
    facts.from = incoming.from;
    await listen({ alice: out, bob: incoming });
    await out.hold();
    await listen({ 'alice holding': out });
    await out.resume();
    await incoming.hold();
    await incoming.resume();
    await listen({ 'alice resumed': out, 'bob resumed': incoming });
    void out.hangUp();
    facts.reasons = await reasonsOf(out, incoming);
    facts.status = await alice.phone.dial('nobody').established.catch(({ status }) => status);
  },
  async blind() {
    const [out, atBob] = await connect(alice, bob);
    facts.refused = await out.transfer('nobody').catch(({ status }) => status);
    const ringing = once(carol.phone, 'call');
    await out.transfer('carol');
    await listen({ bob: atBob, carol: (await ringing)[0] });
    facts.reasons = await reasonsOf(out);
  },
  async attended() {
    const [toBob, atBob] = await connect(alice, bob);
    await toBob.hold();
    const [toCarol, atCarol] = await connect(alice, carol);
    await toBob.transfer(toCarol);
    await listen({ bob: atBob, carol: atCarol });
    await reasonsOf(toBob, toCarol);
  },
  async referred() {
    const [asked, ringing] = [once(alice.phone, 'transfer'), once(carol.phone, 'call')];
    const first = alice.phone.dial('forward');
    const next = alice.speak((await asked)[0].accept());
    await next.established;
    await listen({ alice: next, carol: (await ringing)[0] });
    facts.reasons = await reasonsOf(first);
  },
  async timers() {
    const [out, incoming] = await connect(alice, bob);
    facts.timers = [out, incoming].map((call) => call.header('Session-Expires'));
    await sleep(95_000);
    await listen({ alice: out, bob: incoming });
  },
};

await SCENES[scene]();
await Promise.all([alice, bob, carol].map(({ phone }) => phone.close()));
console.log(JSON.stringify(facts));
