import { stat } from 'node:fs/promises';
import { onAbort } from '../../../lib/base/abort.js';
import type { Progress } from '../../../lib/diagnose/diagnose.js';
import type { CaptureSource } from '../../../lib/diagnose/read-capture.js';
import { counted } from '../../../lib/diagnose/wording.js';
import { UsageError } from '../flags.js';
import { shutdownSignal } from '../shutdown.js';
import { showProgress } from '../terminal.js';

export const STDIN = '-';

const PROGRESS_INTERVAL_MS = 200;
/** Ctrl-C reaches tcpdump too, which then writes what it still holds. */
const LAST_PACKETS_TIMEOUT_MS = 500;

export function sourceOf(capture: string): CaptureSource {
  if (capture !== STDIN) return capture;
  if (process.stdin.isTTY) {
    throw new UsageError('- needs a pipe: tcpdump -i any -s 0 -U -w - | stunmux diagnose -');
  }
  return stdinUntil(shutdownSignal());
}

/** A signal ends the capture and not the command, so that the calls under way are reported. */
async function* stdinUntil(signal: AbortSignal): AsyncGenerator<Uint8Array> {
  onAbort(signal, () => setTimeout(() => process.stdin.destroy(), LAST_PACKETS_TIMEOUT_MS).unref());
  try {
    yield* process.stdin;
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

export async function progressOf(capture: string): Promise<(progress: Progress) => void> {
  const size = capture === STDIN ? 0 : ((await stat(capture).catch(() => {}))?.size ?? 0);
  let shownAt = performance.now();
  return ({ bytes, packets, calls }) => {
    if (performance.now() - shownAt < PROGRESS_INTERVAL_MS) return;
    shownAt = performance.now();
    const share = size > 0 ? `${Math.min(Math.floor((100 * bytes) / size), 100)}%, ` : '';
    showProgress(`Reading: ${share}${counted(packets, 'packet')}, ${counted(calls, 'call')}…`);
  };
}
