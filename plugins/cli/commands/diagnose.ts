import { StunmuxError } from '../../../lib/base/errors.js';
import { shown } from '../../../lib/base/wording.js';
import { diagnose, diagnoseLive } from '../../../lib/diagnose/diagnose.js';
import type { LiveSystem } from '../../../lib/diagnose/live.js';
import type { Diagnosis } from '../../../lib/diagnose/types.js';
import { progressOf, STDIN, sourceOf } from '../diagnose/input.js';
import { inspectLive, LIVE_FLAGS, LIVE_HELP } from '../diagnose/live.js';
import { jsonOutput, type Output, textOutput } from '../diagnose/output.js';
import { MAX_PAGE_CALLS, requirePagePath, writePage } from '../diagnose/page-file.js';
import { tuneForOnePass } from '../diagnose/v8-flags.js';
import { type FlagValues, parseFlags, UsageError } from '../flags.js';
import { tell } from '../log.js';
import { showProgress } from '../terminal.js';

export const help = `Usage: stunmux diagnose [CAPTURE | -] [options]

Names the cause of each call without audio, and the setting that fixes it.
CAPTURE is pcap or pcapng, plain or gzip. "-" reads one from stdin, and reports
each call as it ends:

  tcpdump -i any -s 0 -U -w - | stunmux diagnose -

  --call ID              show one call in full; a part of its Call-ID will do
  --json                 print one object, with calls and findings
  --html FILE            also write a page to attach to a ticket

${LIVE_HELP}

Exit code: 0 for no fault, 1 for a fault, 2 for bad usage or an unreadable file.`;

const FLAGS = {
  call: { type: 'string' },
  json: { type: 'boolean' },
  html: { type: 'string' },
  ...LIVE_FLAGS,
} as const;

interface Request extends FlagValues<typeof FLAGS> {
  readonly capture: string | undefined;
  readonly live: LiveSystem | undefined;
}

export async function run(args: string[]): Promise<number> {
  const { values, positionals } = parseFlags({ args, options: FLAGS, allowPositionals: true });
  const [capture, ...others] = positionals;
  if (others.length > 0) {
    throw new UsageError('give one capture. "mergecap -w all.pcapng FILE..." joins several.');
  }
  if (values.call !== undefined && (!values.call.trim() || capture === undefined)) {
    throw new UsageError('--call needs a Call-ID, and a capture to look for it in.');
  }
  try {
    if (values.html !== undefined) await requirePagePath(values.html);
    return await report({ ...values, capture, live: await inspectLive(values) });
  } catch (error) {
    // Exit code 1 would say that a fault was found.
    if (!(error instanceof StunmuxError) || error.code === 'INVALID_ARGUMENT') throw error;
    tell(error.message);
    return 2;
  }
}

async function report(request: Request): Promise<number> {
  const { capture, call, json, html } = request;
  const output = json
    ? jsonOutput({ isStreamed: call === undefined })
    : textOutput({ isStreamed: capture === STDIN, isDetailed: call !== undefined });
  const diagnosis = await examine(request, output);
  if (call !== undefined && diagnosis.summary.calls === 0) {
    throw new UsageError(`no call in the capture has ${shown(call)} in its Call-ID.`);
  }
  output.end(diagnosis);
  if (html !== undefined) await writePage(html, diagnosis, capture);
  return diagnosis.findings[0]?.severity === 'fault' ? 1 : 0;
}

async function examine({ capture, live, call, html }: Request, output: Output): Promise<Diagnosis> {
  if (capture === undefined) {
    if (live) return diagnoseLive(live);
    throw new UsageError('give a capture file, - to read one from stdin, or --asterisk-dir.');
  }
  tuneForOnePass();
  return diagnose(sourceOf(capture), {
    call: call?.trim(),
    live,
    ...output.limits,
    ...(html !== undefined && { maxCalls: MAX_PAGE_CALLS }),
    onCall: output.call,
    onProgress: await progressOf(capture),
  }).finally(() => showProgress(''));
}
