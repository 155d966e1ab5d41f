import { defineConfig } from 'vitest/config';

/** These replace timers, signals or HTTP for their process, or weigh it, so each gets a new one. */
const MOCKING = [
  'test/sipjs/**/*.test.ts',
  'test/fuzz/*.test.ts',
  'test/asterisk/plan.test.ts',
  'test/cli/shutdown.test.ts',
  'test/tracker/{actions,http,week}.test.ts',
];

// A bound on a hung test, far above what a slow machine needs.
const testTimeout = 60_000;
const setupFiles = ['test/support/seed.ts'];

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/interop/**', '**/node_modules/**', ...MOCKING],
          // Loading the library anew for each file would take as long as the tests do.
          isolate: false,
          restoreMocks: true,
          unstubEnvs: true,
          setupFiles,
          testTimeout,
        },
      },
      { test: { name: 'mocking', include: MOCKING, setupFiles, testTimeout } },
      {
        test: {
          name: 'interop',
          include: ['test/interop/**/*.test.ts'],
          testTimeout: 180_000,
          hookTimeout: 120_000,
        },
      },
    ],
  },
});
