import { expect, test } from 'vitest';
import { Quota } from '../../lib/server/quota.js';
import { formatIPv4 } from '../../lib/wire/values/address-bytes.js';

test('an IPv6 source is its /64', () => {
  const quota = new Quota({ packets: 1, window: 1000 });
  const sources = ['2001:db8:0:1::1', '2001:db8:0:1:ffff::2', '2001:db8:0:2::1', 'fe80::1%eth0'];
  expect(sources.map((source) => quota.charge(source, 0))).toEqual([0, 1, 0, 0]);
});

test('sending on does not make a ban longer', () => {
  const quota = new Quota({ packets: 1, window: 10, ban: 100 });
  const excess = [0, 5, 50, 104, 105].map((now) => quota.charge('192.0.2.1', now));
  expect(excess).toEqual([0, 1, 2, 3, 0]);
});

test('many times more sources than slots lift no ban, and cause none', () => {
  const quota = new Quota({ packets: 2, window: 60_000, ban: 3_600_000 }, 7);
  const banned = Array.from({ length: 100 }, (_, i) => `192.0.2.${i}`);
  for (const source of [...banned, ...banned, ...banned]) quota.charge(source, 0);

  let refused = 0;
  for (let i = 0; i < 300_000; i++) refused += quota.charge(formatIPv4((10 << 24) + i), 1);
  expect(refused).toBe(0);
  expect(banned.filter((source) => !quota.isOver(source, 2))).toEqual([]);
});
