import type { DiagnoseOptions } from '../../../lib/diagnose/diagnose.js';
import type { Tone } from '../../../lib/diagnose/report/phrases.js';
import {
  formatCall,
  formatConclusion,
  formatDiagnosis,
  type TextOptions,
} from '../../../lib/diagnose/report/text.js';
import type { CallReport, Diagnosis } from '../../../lib/diagnose/types.js';
import { paint, type Style, showProgress } from '../terminal.js';

/** Prints to stdout. If it is streamed, each call goes out as it ends, and need not be kept. */
export interface Output {
  /** How much of the diagnosis it needs at the end. */
  readonly limits: Pick<DiagnoseOptions, 'maxCalls' | 'maxFindings'>;
  readonly call: ((call: CallReport) => void) | undefined;
  end(diagnosis: Diagnosis): void;
}

const COLOURS: Record<Tone, Style> = {
  fault: 'red',
  warning: 'yellow',
  note: 'bold',
  fine: 'green',
};
const MAX_WIDTH = 110;
const MAX_DETAILED_CALLS = 100;

function print(text: string): void {
  showProgress('');
  process.stdout.write(text);
}

export function textOutput({
  isStreamed,
  isDetailed,
}: {
  isStreamed: boolean;
  isDetailed: boolean;
}): Output {
  const options: TextOptions = {
    width: Math.min(process.stdout.columns || 80, MAX_WIDTH),
    isDetailed,
    paint: (tone, text) => paint(COLOURS[tone], text),
  };
  return {
    limits: { maxCalls: MAX_DETAILED_CALLS, maxFindings: MAX_DETAILED_CALLS },
    call: isStreamed ? (call) => print(`${formatCall(call, options)}\n\n`) : undefined,
    end(diagnosis) {
      const text = (isStreamed ? formatConclusion : formatDiagnosis)(diagnosis, options);
      if (text) print(`${text}\n`);
    },
  };
}

/** One object, with each call and each finding on a line of its own. */
export function jsonOutput({ isStreamed }: { isStreamed: boolean }): Output {
  let hasBegun = false;
  const printCall = (call: CallReport): void => {
    print(`${hasBegun ? ',' : '{"calls":['}\n${JSON.stringify(call)}`);
    hasBegun = true;
  };
  return {
    limits: isStreamed ? { maxCalls: 1 } : {},
    call: isStreamed ? printCall : undefined,
    end({ calls, findings, ...rest }) {
      if (!isStreamed) calls.forEach(printCall);
      print(`${hasBegun ? '' : '{"calls":['}\n],"findings":[`);
      for (const [index, found] of findings.entries()) {
        process.stdout.write(`${index > 0 ? ',' : ''}\n${JSON.stringify(found)}`);
      }
      print(`\n],${JSON.stringify(rest).slice(1)}\n`);
    },
  };
}
