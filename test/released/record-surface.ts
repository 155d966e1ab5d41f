// Records the surface that later versions must keep: that of the built package in the given
// folder, or else of this one.
import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { projectPath } from '../support/program.js';
import { surfaceOf } from './surface.js';

const surface = await surfaceOf(resolve(process.argv[2] ?? projectPath('')));
const lines = Object.entries(surface).flatMap(([table, entries]) =>
  Object.entries(entries).map((entry) => `${JSON.stringify([table, ...entry])}\n`),
);
writeFileSync(projectPath('test/released/surface.jsonl'), lines.join(''));
