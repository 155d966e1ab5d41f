// Runs before each test file. The product spreads its timers with `Math.random`.
import { beforeEach } from 'vitest';
import { seededRandom } from './random.js';

beforeEach(() => {
  Math.random = seededRandom(Number(process.env.SEED ?? 1));
});
