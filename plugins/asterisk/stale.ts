import { join, resolve } from 'node:path';
import { printable } from '../../lib/index.js';
import { readConfig } from './config/read.js';
import { label } from './config/sections.js';
import { parseStatements } from './config/syntax.js';
import type { Driver } from './drivers/driver.js';
import { readGenerated } from './files/generated.js';
import { DRIVERS, type PlanOptions } from './plan.js';

/** For when there is no address to plan with: what Asterisk will skip in the last good files. */
export async function staleWarnings(options: Pick<PlanOptions, 'directory'>): Promise<string[]> {
  const directory = resolve(options.directory);
  // A file that cannot be read is for the next plan to report.
  const looks = Object.values(DRIVERS).map((driver) => staleIn(directory, driver).catch(() => []));
  return (await Promise.all(looks)).flat();
}

async function staleIn(directory: string, { file, generatedFile }: Driver): Promise<string[]> {
  const path = join(directory, generatedFile);
  const config = await readConfig(directory, file, generatedFile);
  if (!config?.includedAt) return [];
  for (const statement of parseStatements((await readGenerated(path))?.text ?? '')) {
    if (statement.kind !== 'section') continue;
    const [option = ''] = statement.options;
    if (!option.startsWith('+')) continue;
    const section = config.sections.find(statement.name, option.slice(1));
    if (section && !section.late) continue;
    return [
      `${printable(path)}:${statement.line}: ${label(statement.name)} is stale, as ${file} no longer has it above the include. Asterisk skips the file from there on, so the sections after it lose their address too. Delete that section, or run this again once the look-up works.`,
    ];
  }
  return [];
}
