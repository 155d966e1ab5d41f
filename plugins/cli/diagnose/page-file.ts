import { access, constants, stat, writeFile } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { describeFileError, unlessMissing } from '../../../lib/admin/file-errors.js';
import { StunmuxError } from '../../../lib/base/errors.js';
import { printable } from '../../../lib/base/printable.js';
import { formatDiagnosisPage } from '../../../lib/diagnose/report/page.js';
import type { Diagnosis } from '../../../lib/diagnose/types.js';
import { isCapture, isGzip } from '../../../lib/pcap/file-kind.js';
import { fileChunks } from '../../../lib/pcap/source.js';
import { UsageError } from '../flags.js';
import { tell } from '../log.js';
import { STDIN } from './input.js';

/** A page of this many is about 4 MB, which a ticket and a browser still take. */
export const MAX_PAGE_CALLS = 1000;

/** Fails now rather than after a long capture, and never lets the page replace a capture. */
export async function requirePagePath(path: string): Promise<void> {
  if (path === '' || path === STDIN) throw new UsageError('--html needs the name of a file.');
  try {
    const old = await stat(path).catch(unlessMissing);
    if (old?.isDirectory()) throw new Error('it is a directory');
    await access(old ? path : dirname(path), constants.W_OK);
    if (old?.isFile() && (await holdsCapture(path))) {
      throw new Error('it is a capture. Write "stunmux diagnose CAPTURE --html report.html"');
    }
  } catch (cause) {
    throw cannotWrite(path, cause);
  }
}

async function holdsCapture(path: string): Promise<boolean> {
  for await (const chunk of fileChunks(path)) {
    const start = Buffer.from(chunk.subarray(0, 4));
    return isCapture(start) || isGzip(start);
  }
  return false;
}

export async function writePage(
  path: string,
  diagnosis: Diagnosis,
  capture: string | undefined,
): Promise<void> {
  const name = capture === undefined || capture === STDIN ? undefined : basename(capture);
  await writeFile(path, formatDiagnosisPage(diagnosis, { name })).catch((cause) => {
    throw cannotWrite(path, cause);
  });
  tell(`wrote ${printable(path)}.`);
}

function cannotWrite(path: string, cause: unknown): StunmuxError {
  const message = `cannot write ${printable(path)}: ${describeFileError(cause)}.`;
  return new StunmuxError('FILE_FAILED', message, { cause });
}
