import { expect, test } from 'vitest';
import { ExpiringMap } from '../../lib/base/expiring-map.js';
import { VirtualClock } from '../support/virtual-clock.js';

const contents = (map: ExpiringMap<number>) => [...'abc'].map((key) => map.get(key));

test('a full map forgets the entry that was set longest ago', () => {
  const map = new ExpiringMap<number>(new VirtualClock(), { capacity: 2, lifetime: Infinity });
  for (const [value, key] of [...'abac'].entries()) map.set(key, value);
  expect(contents(map)).toEqual([2, undefined, 3]);
});

test('an entry is forgotten a lifetime after it was last set', async () => {
  const clock = new VirtualClock();
  const map = new ExpiringMap<number>(clock, { capacity: 3, lifetime: 1000 });
  for (const [value, key] of [...'abca'].entries()) {
    map.set(key, value);
    await clock.advance(400);
  }
  expect([contents(map), map.isFull]).toEqual([[3, undefined, 2], false]);
});
