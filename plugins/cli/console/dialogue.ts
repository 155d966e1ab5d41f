import { createInterface } from 'node:readline';
import { type AdminReply, StunmuxError } from '../../../lib/index.js';
import { tell } from '../log.js';

/** The user's side of a console. */
export interface Dialogue {
  readonly lines: AsyncIterable<string>;
  showReply(reply: AdminReply): void;
  showTrace(text: string): void;
  /** Ends `lines`. Safe to call twice. */
  close(): void;
}

/** What may wait in memory for a reader of stdout, such as a pager, that has paused. */
const MAX_BUFFERED_BYTES = 2 ** 20;
/** Far above any command. Readline itself would keep a line of any length. */
const MAX_LINE_BYTES = 2 ** 20;

export function printReply({ ok, text }: AdminReply): void {
  if (text !== '') (ok ? console.log : console.error)(text);
}

/** For scripts: no prompt and no echo. */
export function pipedDialogue(): Dialogue {
  const input = createInterface({ input: process.stdin, crlfDelay: Number.POSITIVE_INFINITY });
  refuseEndlessLine();
  let leftOut = 0;
  process.stdout.on('drain', () => {
    if (leftOut > 0) tell(`the output was read too slowly: ${leftOut} left out of the trace.`);
    leftOut = 0;
  });
  return {
    lines: input[Symbol.asyncIterator](),
    showReply: printReply,
    showTrace(text) {
      if (process.stdout.writableLength > MAX_BUFFERED_BYTES) leftOut++;
      else console.log(text);
    },
    close() {
      input.close();
      // A pipe that its writer holds open would keep us running.
      process.stdin.destroy();
    },
  };
}

function refuseEndlessLine(): void {
  let length = 0;
  process.stdin.on('data', (chunk: Buffer) => {
    length = chunk.includes('\n') ? 0 : length + chunk.length;
    if (length <= MAX_LINE_BYTES) return;
    const message = 'the input has a line of over 1 MiB. Give one command a line.';
    process.stdin.destroy(new StunmuxError('LIMIT_EXCEEDED', message));
  });
}
