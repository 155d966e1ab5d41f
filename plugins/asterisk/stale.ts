import { join, resolve } from 'node:path';
import { printable } from '../../lib/index.js';
import { readConfig } from './config/read.js';
import { label, type Sections } from './config/sections.js';
import { parseStatements } from './config/syntax.js';
import type { Driver } from './drivers/driver.js';
import { DRIVERS } from './drivers/index.js';
import { readGenerated } from './files/generated.js';
import type { PlanOptions } from './plan.js';

const RUN_AGAIN = 'Run this again once the look-up works, or with a fixed address.';

/** For when there is no address to plan with: what Asterisk will skip in the last good files. */
export async function staleWarnings(options: Pick<PlanOptions, 'directory'>): Promise<string[]> {
  const directory = resolve(options.directory);
  // A file that cannot be read is for the next plan to report.
  const looks = Object.values(DRIVERS).map((driver) => staleIn(directory, driver).catch(() => []));
  return (await Promise.all(looks)).flat();
}

async function staleIn(directory: string, driver: Driver): Promise<string[]> {
  const config = await readConfig(directory, driver.file, { skip: driver.generatedFile });
  if (!config?.includedAt) return [];
  const { files, isRewritten } = await readGenerated(directory, driver);
  const shown = (name: string): string => printable(join(directory, name));
  if (isRewritten) {
    return [
      `AMI's UpdateConfig has rewritten ${shown(driver.generatedFile)}, so Asterisk loses the address at its next reload. ${RUN_AGAIN}`,
    ];
  }
  return [...files].flatMap(([name, text]) => {
    const stale = firstStaleSection(text, config.sections);
    if (!stale) return [];
    return `${shown(name)}:${stale.line}: ${label(stale.name)} is stale, as ${driver.file} no longer has it above the include. Asterisk skips the rest of that file. ${RUN_AGAIN}`;
  });
}

function firstStaleSection(
  text: string,
  sections: Sections,
): { name: string; line: number } | undefined {
  for (const statement of parseStatements(text)) {
    if (statement.kind !== 'section') continue;
    const [option = ''] = statement.options;
    if (!option.startsWith('+')) continue;
    const section = sections.find(statement.name, option.slice(1));
    if (!section || section.late) return statement;
  }
  return undefined;
}
