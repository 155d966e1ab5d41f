import { printable } from '../../base/printable.js';
import type { Finding } from '../../findings/finding.js';
import { otherParty } from '../judge/model/periods.js';
import type { CallReport, Diagnosis, StreamReport } from '../types.js';
import { counted, seconds, withCommas } from '../wording.js';
import { audioPictures, ladder } from './drawings.js';
import { html, type Markup } from './markup.js';
import {
  capitalised,
  findingsOutsideCalls,
  type Group,
  groupsOf,
  headlineOf,
  outcomeOf,
  packetList,
  TITLES,
  timeOf,
  titleOf,
  userOf,
} from './phrases.js';
import { STYLE } from './style.js';

export interface PageOptions {
  /** What was diagnosed, such as the file's name. */
  readonly name?: string | undefined;
}

/** One HTML page that has no script and loads nothing. */
export function formatDiagnosisPage(diagnosis: Diagnosis, { name }: PageOptions = {}): string {
  const { calls, summary, otherStreams, checked } = diagnosis;
  const [only] = summary.calls === 1 ? calls : [];
  const headline = headlineOf(diagnosis);
  // The cause is in the finding right below.
  const { tone, text } = { ...headline, text: (only && symptomOf(only)) ?? headline.text };
  const facts = [
    'stunmux diagnose',
    name && printable(name),
    summary.packets > 0 && counted(summary.packets, 'packet'),
    summary.packets > 0 && counted(summary.calls, 'call'),
  ];
  const others = findingsOutsideCalls(diagnosis);
  return html`<!doctype html>
    <html lang="en"><head><meta charset="utf-8">
    <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <title>${text}</title><style>${STYLE}</style></head><body>
    <header><p class="soft">${facts.filter(Boolean).join(' · ')}</p><h1 class="${tone}">${text}</h1></header>
    <main>${only ? callDetails(only) : groupedCalls(groupsOf(diagnosis), summary.calls)}
    ${others.length > 0 && summary.calls > 0 && html`<h2>Other findings</h2>`}${others.map((found) => findingCard(found))}
    ${otherStreams.length > 0 && streamTable(otherStreams)}
    ${checked.length > 0 && html`<h2>Checked and right</h2><ul>${checked.map((line) => html`<li>${line}</li>`)}</ul>`}
    </main><footer>Packet numbers are Wireshark's. This page has addresses and phone numbers, but no audio, password or key.</footer>
    </body></html>
    `.text;
}

function symptomOf({ findings: [first], audio }: CallReport): string | undefined {
  const broken = audio.filter(({ state }) => state === 'missing' || state === 'misdirected');
  const [sender, other] = new Set(broken.map(({ sender }) => sender));
  if (first?.severity !== 'fault' || !sender) return undefined;
  return other
    ? 'Fault: neither side hears the other'
    : `Fault: the ${otherParty(sender)} hears nothing`;
}

function groupedCalls(groups: readonly Group[], total: number): Markup | undefined {
  if (groups.length === 0) return undefined;
  const nameOf = ({ example }: Group): string =>
    example ? capitalised(TITLES[example.cause]) : 'Nothing found';
  const rows = groups.map((group, index) => {
    const { example, count } = group;
    return html`<tr class="${example?.severity ?? 'fine'}">
      <td class="tone">${example && capitalised(example.severity)}</td>
      <td><a href="#group-${index}">${nameOf(group)}</a> ${example && html`<code class="soft">${example.cause}</code>`}</td>
      <td class="number">${withCommas(count)}</td>
      <td style="width:25%"><span class="bar" style="width:${((100 * count) / total).toFixed(1)}%"></span></td></tr>`;
  });
  const sections = groups.map(
    (group, index) => html`<section id="group-${index}">
      <h2>${nameOf(group)} <span class="soft">· ${counted(group.count, 'call')}</span></h2>
      ${group.example && findingCard(group.example, group.count > 1 ? 'In the first of these calls' : undefined)}${callList(group)}</section>`,
  );
  return html`<table><thead><tr><th>Severity</th><th>First finding</th><th class="number">Calls</th><td></td></tr></thead>
    <tbody>${rows}</tbody></table>${sections}`;
}

/** More would push the next cause out of sight. */
const UNFOLDED_CALLS = 5;

function callList({ calls, count }: Group): Markup {
  const rows = calls.map(
    (
      call,
    ) => html`<details class="call"><summary><span class="soft">${timeOf(call.startTime)}</span>
      ${userOf(call.from)} → ${userOf(call.to)} <span class="soft">· ${outcomeOf(call)}</span></summary>
      ${callDetails(call)}</details>`,
  );
  const folded = rows.slice(UNFOLDED_CALLS);
  return html`${rows.slice(0, UNFOLDED_CALLS)}
    ${folded.length > 0 && html`<details><summary class="soft">${counted(folded.length, 'more call')}</summary>${folded}</details>`}
    ${count > calls.length && html`<p class="soft">This page leaves out ${counted(count - calls.length, 'call')}, which --json lists.</p>`}`;
}

function callDetails(call: CallReport): Markup {
  const facts = {
    From: call.from,
    To: call.to,
    Began: timeOf(call.startTime),
    Outcome: outcomeOf(call),
    'Call-ID': call.callId,
    'Other leg': call.otherLeg,
  };
  const rows = Object.entries(facts).map(
    ([name, value]) => value && html`<dt>${name}</dt><dd>${value}</dd>`,
  );
  return html`${call.findings.map((found) => findingCard(found))}
    <h4>Where the audio went</h4><div class="scroll">${audioPictures(call)}</div>
    <h4>Call</h4><dl>${rows}</dl>
    <h4>Messages</h4><div class="scroll">${ladder(call)}</div>`;
}

function findingCard(found: Finding, title = titleOf(found)): Markup {
  const { severity, message, evidence, fix } = found;
  const items = evidence.map(
    ({ text, packets }) =>
      html`<li>${text} ${packets.length > 0 && html`<span class="packets">${packetList(packets)}</span>`}</li>`,
  );
  return html`<article class="finding ${severity}"><h3>${title}</h3><p>${message}</p>
    ${items.length > 0 && html`<ul>${items}</ul>`}
    <h4>${severity === 'note' ? 'Next' : 'Fix'}</h4>${fix.split('\n').map((line) => html`<p>${withCode(line)}</p>`)}</article>`;
}

/** A command in quotes, or a setting. */
const CODE = /"([^"]*)"|(\b[a-z]+(?:_[a-z]+)+(?![\w.])(?:=\w+)?|\ballow=\w+)/;

function withCode(line: string): (Markup | string)[] {
  return line
    .split(CODE)
    .map((part, index) => (index % 3 && part ? html`<code>${part}</code>` : part));
}

function streamTable(streams: readonly StreamReport[]): Markup {
  const rows = streams.map(({ source, destination, packets, lost, duration }) => {
    const figures = [withCommas(packets), withCommas(lost), seconds(duration)];
    return html`<tr><td>${source}</td><td>${destination}</td>${figures.map((figure) => html`<td class="number">${figure}</td>`)}</tr>`;
  });
  return html`<h2>RTP without SIP</h2><table><thead><tr><th>From</th><th>To</th>
    <th class="number">Packets</th><th class="number">Lost</th><th class="number">Length</th></tr></thead>
    <tbody>${rows}</tbody></table>`;
}
