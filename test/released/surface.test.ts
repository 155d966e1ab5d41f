import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { projectPath } from '../support/program.js';
import { breaksBetween } from './breaks.js';
import { type Surface, surfaceOf } from './surface.js';

function released(edit = (text: string) => text) {
  const surface: Surface = { values: {}, types: {}, objects: {} };
  const text = edit(readFileSync(projectPath('test/released/surface.jsonl'), 'utf8'));
  for (const line of text.trim().split('\n')) {
    const [table, name, entry] = JSON.parse(line);
    surface[table][name] = entry;
  }
  return surface;
}

test('no released export, type, member or parameter is gone or narrowed', async () => {
  expect([...new Set(breaksBetween(released(), await surfaceOf(projectPath(''))))]).toEqual([]);
});

test.each([
  ['stunmux Tracker is gone', '"stunmux Tracker"', '"stunmux Follower"'],
  ['Tracker.best is gone', '"best":', '"bestAddress":'],
  ['TrackerEvents.recovery is gone', '"recovery":', '"recovered":'],
  ['TrackerOptions.expiry is now required', '"expiry?":', '"expiry":'],
  ['Resolver.naptr is now required', '"services":', '"naptr":"string","services":'],
  ['StunmuxError.code has lost "DNS_FAILED"', /"\\"DNS_FAILED\\"",/g, ''],
  ['TrackedAddress.identifying may now be null', /(?<="identifying":{"anyOf":\[)/, '"null",'],
  ['printable(limit) is now required', '"limit?":', '"limit":'],
])('the comparison sees that %s', (fault, from, to) => {
  const changed = released((text) => text.replace(from, to));
  expect(breaksBetween(released(), changed)).toContain(fault);
});
