import type { Finding } from '../../findings/finding.js';
import { otherParty } from '../judge/model/periods.js';
import type { AudioReport, CallReport, Diagnosis, Party, StreamReport } from '../types.js';
import { counted, withCommas } from '../wording.js';
import {
  callHeadline,
  endsOf,
  figuresOf,
  findingsOutsideCalls,
  type Group,
  groupsOf,
  type Headline,
  headlineOf,
  outcomeOf,
  packetList,
  STATES,
  type Tone,
  timeOf,
  titleOf,
  userOf,
} from './phrases.js';

export interface TextOptions {
  /** In columns. Default 80. */
  readonly width?: number | undefined;
  /** Shows each call in full, with its messages, in place of groups by cause. */
  readonly isDetailed?: boolean | undefined;
  /** Colours a heading. */
  readonly paint?: ((tone: Tone, text: string) => string) | undefined;
}

const MAX_LISTED_CALLS = 3;
const MAX_LISTED_STREAMS = 6;
const MAX_LISTED_PER_CAUSE = 3;

/** The report for a terminal, with the verdict first. */
export function formatDiagnosis(diagnosis: Diagnosis, options: TextOptions = {}): string {
  const text = new TextReport(options);
  const { calls, summary } = diagnosis;
  const [only] = calls;
  const headline = headlineOf(diagnosis);
  if (summary.calls === 1 && only && callHeadline(only).text === headline.text) text.call(only);
  else {
    text.heading(headline);
    if (options.isDetailed || summary.calls === 1) for (const call of calls) text.call(call);
    else text.groups(groupsOf(diagnosis));
  }
  return text.rest(diagnosis);
}

/** One call, as soon as it has ended. */
export function formatCall(call: CallReport, options: TextOptions): string {
  const text = new TextReport(options);
  text.call(call);
  return text.toString();
}

/** What is left to say once each call has been shown. */
export function formatConclusion(diagnosis: Diagnosis, options: TextOptions): string {
  const text = new TextReport(options);
  if (diagnosis.summary.calls !== 1) text.heading(headlineOf(diagnosis));
  return text.rest(diagnosis);
}

class TextReport {
  readonly #lines: string[] = [];
  readonly #fixes = new Set<string>();
  readonly #options: TextOptions;
  #lastHeading = '';

  constructor(options: TextOptions) {
    this.#options = options;
  }

  toString(): string {
    return this.#lines.join('\n');
  }

  heading({ tone, text }: Headline): void {
    if (text === this.#lastHeading) return;
    this.#lastHeading = text;
    this.#blank();
    this.#lines.push(this.#options.paint?.(tone, text) ?? text);
  }

  call(call: CallReport): void {
    const [first] = call.findings;
    const fault = first?.severity === 'fault' ? first : undefined;
    this.#lastHeading = '';
    this.heading(callHeadline(call));
    if (fault) this.#body(fault, true);
    this.#blank();
    this.#wrap(`${call.from} -> ${call.to}`, 'Call: ');
    this.#wrap(`${timeOf(call.startTime)}, ${outcomeOf(call)}`, '      ');
    this.#wrap(
      `Call-ID ${call.callId}${call.otherLeg ? `, other leg ${call.otherLeg}` : ''}`,
      '      ',
    );
    for (const [index, audio] of call.audio.entries()) this.#audio(audio, endsOf(call, index));
    for (const found of call.findings.slice(fault ? 1 : 0)) this.#finding(found, !fault);
    if (this.#options.isDetailed) this.#messages(call);
  }

  groups(groups: readonly Group[]): void {
    for (const { example, calls, count } of groups) {
      const title = example ? titleOf(example) : 'Nothing found';
      this.heading({
        tone: example?.severity ?? 'fine',
        text: `${title}: ${counted(count, 'call')}`,
      });
      if (!example) continue;
      this.#fixes.clear();
      this.#body(example, false, count > 1 ? 'In the first: ' : '');
      const listed = calls.slice(0, MAX_LISTED_CALLS);
      for (const { callId, from, to } of listed)
        this.#wrap(`${callId}  (${userOf(from)} -> ${userOf(to)})`, '  - ');
      if (count > listed.length)
        this.#lines.push(`  - and ${withCommas(count - listed.length)} more`);
    }
    if (groups.length === 0) return;
    this.#blank();
    this.#lines.push('--call CALL-ID shows one call, and --html FILE all of them.');
  }

  /** All that is not about a call. Returns the whole report. */
  rest(diagnosis: Diagnosis): string {
    const listed = new Map<string, number>();
    let leftOut = 0;
    for (const found of findingsOutsideCalls(diagnosis)) {
      const count = (listed.get(found.cause) ?? 0) + 1;
      listed.set(found.cause, count);
      const isFromPackets = found.evidence.some(({ packets }) => packets.length > 0);
      if (isFromPackets && count > MAX_LISTED_PER_CAUSE) leftOut++;
      else this.#finding(found, true);
    }
    if (leftOut > 0)
      this.#lines.push('', `--json and --html show ${leftOut} more of the same kinds.`);
    this.#streams(diagnosis.otherStreams);
    if (diagnosis.checked.length > 0) this.heading({ tone: 'fine', text: 'Checked and right:' });
    for (const line of diagnosis.checked) this.#wrap(line, '  - ');
    return this.toString();
  }

  #finding(found: Finding, isPrincipal: boolean): void {
    this.heading({ tone: found.severity, text: titleOf(found) });
    const isBrief = !isPrincipal || found.severity === 'note';
    this.#body(found, !isBrief || this.#options.isDetailed === true);
  }

  #body({ message, evidence, fix, severity }: Finding, hasEvidence: boolean, lead = ''): void {
    this.#wrap(lead + message, '  ');
    for (const { text, packets } of hasEvidence ? evidence : []) {
      this.#wrap(packets.length > 0 ? `${text} [${packetList(packets)}]` : text, '  - ');
    }
    const lines = fix.split('\n').filter((line) => line && !this.#fixes.has(line));
    const label = severity === 'note' ? '  Next: ' : '  Fix: ';
    for (const [index, line] of lines.entries()) {
      this.#fixes.add(line);
      this.#wrap(line, index === 0 ? label : ' '.repeat(label.length));
    }
  }

  #audio(audio: AudioReport, ends: Record<Party, string>): void {
    const { sender, state, promised, source, destination, packets } = audio;
    const lead = `  ${ends[sender]} -> ${ends[otherParty(sender)]}: `;
    if (packets === 0) {
      this.#wrap(`${STATES[state]}${promised ? `; promised to ${promised}` : ''}`, lead);
      return;
    }
    this.#wrap(`${STATES[state]}; ${figuresOf(audio)}`, lead);
    const differs = promised && promised !== destination ? ` (SDP: ${promised})` : '';
    this.#wrap(`${source} -> ${destination}${differs}`, '    ');
  }

  #messages({ messages, startTime }: CallReport): void {
    this.#blank();
    this.#lines.push('  packet  seconds');
    for (const { packet, time, source, destination, label, media, repeats } of messages) {
      const when = ((time - startTime) / 1000).toFixed(3);
      const again = repeats.length > 0 ? ` (${repeats.length + 1} times)` : '';
      const text = `${source} -> ${destination}  ${label}${again}${media ? `, SDP ${media}` : ''}`;
      this.#wrap(text, `${String(packet).padStart(8)} ${when.padStart(8)}  `);
    }
  }

  #streams(streams: readonly StreamReport[]): void {
    for (const { source, destination, packets, lost } of streams.slice(0, MAX_LISTED_STREAMS)) {
      this.#wrap(
        `${source} -> ${destination}: ${counted(packets, 'packet')}, ${withCommas(lost)} lost`,
        '  - ',
      );
    }
    if (streams.length > MAX_LISTED_STREAMS) this.#lines.push('  - and more, which --json lists');
  }

  #blank(): void {
    if (this.#lines.length > 0) this.#lines.push('');
  }

  /** A command in quotes stays on one line if it fits, so that it can be copied. */
  #wrap(text: string, lead: string): void {
    const room = Math.max((this.#options.width ?? 80) - lead.length, 20);
    const words = (text.match(/(?:"[^"]*"|\S)+ */g) ?? []).flatMap((word) =>
      word.trimEnd().length > room ? word.split(/(?<= )/) : word,
    );
    const lines = [''];
    for (const word of words) {
      const line = lines.at(-1) ?? '';
      if (line && line.length + word.trimEnd().length > room) lines.push(word);
      else lines[lines.length - 1] = line + word;
    }
    const indent = ' '.repeat(lead.length);
    this.#lines.push(...lines.map((line, index) => (index === 0 ? lead : indent) + line.trimEnd()));
  }
}
