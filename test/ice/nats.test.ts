import { expect, test } from 'vitest';
import { Scene } from './scene.js';

const NATS = (['eim', 'adm', 'apdm'] as const).flatMap((mapping) =>
  (['eif', 'adf', 'apdf'] as const).map((filtering) => ({ mapping, filtering })),
);

type Nat = (typeof NATS)[number];

/** Whether sending to the endpoint that `to` learned by STUN leads to a path both ways. */
const getsIn = (from: Nat, to: Nat) =>
  to.mapping === 'eim'
    ? to.filtering !== 'apdf' || from.mapping === 'eim'
    : to.filtering === 'eif' &&
      from.filtering !== 'apdf' &&
      !(from.mapping === 'apdm' && to.mapping === 'apdm');

test.each(NATS)('from %o, every NAT is reached, by a relay only where needed', async (ours) => {
  for (const theirs of NATS) {
    const scene = new Scene();
    const [a, b] = await scene.pair(ours, theirs);
    await scene.negotiate(a, b);
    await scene.clock.advance(160);
    const label = JSON.stringify(theirs);
    expect(await scene.hearEachOther(a, b), label).toBe(true);
    await scene.clock.advance(1200);
    expect([a.agent.state, b.agent.state], label).toEqual(['completed', 'completed']);
    const [one, other] = [a.agent.selected(1), b.agent.selected(1)];
    expect([one.local.endpoint, one.remote], label).toEqual([other.remote, other.local.endpoint]);
    expect(one.isRelayed, label).toBe(!getsIn(ours, theirs) && !getsIn(theirs, ours));
    expect([one.local.kind, other.local.kind], label).not.toEqual(['relay', 'relay']);
    expect(await scene.hearEachOther(a, b), label).toBe(true);
  }
});

test.each([
  ['cone', {}, false],
  ['symmetric', { mapping: 'apdm' }, true],
])('two components complete between %s NATs', async (_, nat, isRelayed) => {
  const scene = new Scene();
  const [a, b] = await scene.pair(nat, nat, { components: 2 });
  await scene.negotiate(a, b);
  await scene.clock.advance(2500);
  expect([a.agent.state, b.agent.state]).toEqual(['completed', 'completed']);
  for (const component of [1, 2] as const) {
    expect(a.agent.selected(component).isRelayed).toBe(isRelayed);
    expect(await scene.hearEachOther(a, b, component)).toBe(true);
  }
});

test('two hosts behind one NAT without hairpinning use the LAN', async () => {
  const scene = new Scene();
  const site = scene.site();
  const a = await scene.side(site, { controlling: true });
  const b = await scene.side(site.addNeighbour('10.0.1.3'), { controlling: false });
  await scene.negotiate(a, b);
  await scene.clock.advance(50);
  expect(a.agent.state).toBe('completed');
  expect(a.agent.selected(1)).toMatchObject({
    local: { kind: 'host' },
    remote: { address: '10.0.1.3' },
  });
});

test('two hosts with UDP blocked meet on the relay, over TCP', async () => {
  const scene = new Scene();
  scene.relay.behaviour.protocols = ['tcp'];
  const [a, b] = await scene.pair();
  a.site.link.loss = b.site.link.loss = 1;
  await scene.negotiate(a, b);
  await scene.clock.advance(200);
  expect(await scene.hearEachOther(a, b)).toBe(true);
});

test.each([1, 2, 3, 4, 5, 6])(
  'with a tenth lost, cone NATs end up direct (seed %i)',
  async (seed) => {
    const scene = new Scene();
    const [a, b] = await scene.pair({}, {}, {}, { loss: 0.1, duplicates: 0.05, seed });
    await scene.negotiate(a, b);
    await scene.clock.advance(5000);
    expect([a.agent.state, b.agent.state]).toEqual(['completed', 'completed']);
    expect(a.agent.selected(1).isRelayed).toBe(false);
  },
);

test('without a relay, two symmetric NATs fail, and leave no timer', async () => {
  const scene = new Scene();
  const [a, b] = await scene.pair({ mapping: 'apdm' }, { mapping: 'apdm' }, { relay: false });
  await scene.negotiate(a, b);
  await scene.clock.advance(9000);
  expect([a.agent.state, a.agent.selected(1), scene.clock.pendingTimers]).toEqual([
    'failed',
    undefined,
    0,
  ]);
});
