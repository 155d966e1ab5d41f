import { onTestFinished } from 'vitest';
import { Lab, type LabOptions } from './lab.js';

/** A lab that closes when the running test ends. A concurrent test must pass its context. */
export async function labForTest(options: LabOptions = {}, context = { onTestFinished }) {
  const lab = await Lab.start(options);
  context.onTestFinished(() => lab.close());
  return lab;
}
