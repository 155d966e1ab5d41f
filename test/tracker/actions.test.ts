import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { runCommand } from '../../plugins/cli/externip/exec.js';
import { type Action, Follower } from '../../plugins/cli/externip/follower.js';

describe('following the address', () => {
  let calls: string[];
  const told = vi.spyOn(console, 'error').mockImplementation(() => {});
  beforeEach(() => {
    vi.useFakeTimers({ now: 0 });
    calls = [];
  });
  afterEach(() => vi.useRealTimers());

  function action(name: string, { failures = 0, takes = 0 } = {}): Action {
    return async (address) => {
      calls.push(`${name} ${address} at ${Date.now() / 1000}`);
      if (takes) await new Promise((resolve) => setTimeout(resolve, takes));
      if (failures-- > 0) throw new Error('it failed.');
    };
  }

  test('retries only the action that failed, and backs off to a minute', async () => {
    const actions = [action('write'), action('exec', { failures: 8 })];
    new Follower(actions, new AbortController().signal).follow('A');
    await vi.runAllTimersAsync();
    const times = [0, 1, 3, 7, 15, 31, 63, 123, 183];
    expect(calls).toEqual(['write A at 0', ...times.map((time) => `exec A at ${time}`)]);
    expect(told).toHaveBeenLastCalledWith('stunmux: it failed. Trying again in 1m.');
  });

  test.each([0, 1])(
    'runs one at a time, and skips to the latest (%i failures)',
    async (failures) => {
      const actions = [action('write', { takes: 5000, failures }), action('exec')];
      const follower = new Follower(actions, new AbortController().signal);
      for (const address of ['A', 'B', 'C']) follower.follow(address);
      await vi.runAllTimersAsync();
      expect(calls).toEqual(['write A at 0', 'write C at 5', 'exec C at 10']);
    },
  );

  test('a new address does not wait for the back-off, and the end leaves no timer', async () => {
    const life = new AbortController();
    const follower = new Follower([action('exec', { failures: Infinity })], life.signal);
    follower.follow('A');
    await vi.advanceTimersByTimeAsync(4000);
    follower.follow('B');
    await vi.advanceTimersByTimeAsync(0);
    expect(calls.at(-1)).toBe('exec B at 4');
    life.abort();
    await follower.finish();
    expect(vi.getTimerCount()).toBe(0);
  });
});

test('a command that hangs is stopped', async () => {
  const running = runCommand('sleep 600', '192.0.2.1', new AbortController().signal, 20);
  await expect(running).rejects.toThrow('--exec "sleep 600" was stopped after 20ms.');
});
