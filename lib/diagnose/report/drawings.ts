// The page's two pictures of a call, in SVG.
import { otherParty } from '../judge/model/periods.js';
import type { AudioReport, CallReport, MessageReport, Party } from '../types.js';
import { html, type Markup } from './markup.js';
import { capitalised, endsOf, figuresOf, STATES } from './phrases.js';

const WIDTH = 928;
const BOX = 112;
const LANE = 78;

/** Where each direction's audio went. One picture for each pair of directions. */
export function audioPictures(call: CallReport): Markup[] {
  const { audio, capturedAt } = call;
  const pairs = audio.flatMap((_, index) =>
    index % 2 === 0 ? [audio.slice(index, index + 2)] : [],
  );
  return pairs.map((pair, index) => {
    const names = endsOf(call, 2 * index);
    const box = (party: Party, x: number): Markup => html`
      <rect class="box" x="${x}" y="4" width="${BOX - 2}" height="${2 * LANE - 8}" rx="8"/>
      <text class="name" x="${x + BOX / 2}" y="${LANE}">${capitalised(names[party])}</text>
      ${party === capturedAt && html`<text class="small mid" x="${x + BOX / 2}" y="${LANE + 18}">captured here</text>`}`;
    const label = pair
      .map(({ sender, state }) => `From the ${sender}: ${STATES[state]}.`)
      .join(' ');
    return html`<svg class="picture" viewBox="0 0 ${WIDTH} ${2 * LANE}" width="${WIDTH}" role="img" aria-label="${label}">
      ${box('caller', 1)}${box('callee', WIDTH - BOX + 1)}${pair.map(lane)}</svg>`;
  });
}

function lane(audio: AudioReport, index: number): Markup {
  const { sender, state, source, destination, promised, packets } = audio;
  const y = index * LANE + 32;
  const [left, right] = [BOX + 10, WIDTH - BOX - 10];
  const [from, to] = sender === 'caller' ? [left, right] : [right, left];
  const [near, far] = sender === 'caller' ? ['start', 'end'] : ['end', 'start'];
  const isBroken = state === 'missing' || state === 'misdirected' || state === 'stopped';
  const tip = isBroken ? from + 0.92 * (to - from) : to;
  const ending = isBroken
    ? html`<path class="tip" d="M${tip - 7} ${y - 7}l14 14m0 -14l-14 14"/>`
    : head(from, to, y);
  const figures = packets > 0 ? `: ${figuresOf(audio)}` : '';
  const lines = [
    destination && `to ${destination}`,
    promised && promised !== destination && `the ${otherParty(sender)}'s SDP asks for ${promised}`,
  ].filter((line) => !!line);
  return html`<g class="${state}">
    <text class="state" x="${WIDTH / 2}" y="${y - 12}">${STATES[state]}${figures}</text>
    <path class="line" d="M${from} ${y}H${tip}"/>${ending}
    ${source && html`<text class="small" text-anchor="${near}" x="${from}" y="${y + 21}">from ${source}</text>`}
    ${lines.map((line, row) => html`<text class="small" text-anchor="${far}" x="${to}" y="${y + 21 + 14 * row}">${line}</text>`)}</g>`;
}

function head(from: number, to: number, y: number): Markup {
  const back = to > from ? -9 : 9;
  return html`<path class="tip" d="M${to + back} ${y - 5}L${to} ${y}L${to + back} ${y + 5}"/>`;
}

const MARGIN = 120;
const MIN_COLUMN = 290;
const ROW = 30;
const SDP_ROW = 13;

/** The call's SIP messages in order. Those that its findings cite stand out. */
export function ladder({ messages, findings, startTime }: CallReport): Markup {
  const hostOf = (endpoint: string): string => endpoint.replace(/:\d+$/, '');
  const isOneHost = messages.some(
    ({ source, destination }) => hostOf(source) === hostOf(destination),
  );
  const columnOf = (endpoint: string): string => (isOneHost ? endpoint : hostOf(endpoint));
  const columns = [...new Set(messages.flatMap((m) => [m.source, m.destination].map(columnOf)))];
  const spacing = Math.max((WIDTH - MARGIN) / columns.length, MIN_COLUMN);
  const xOf = (column: string): number =>
    Math.round(MARGIN + spacing * (columns.indexOf(column) + 0.5));
  const faults = findings.filter(({ severity }) => severity !== 'note');
  const cited = new Set(
    faults.flatMap(({ evidence }) => evidence.flatMap(({ packets }) => packets)),
  );

  let y = 26;
  const rungs = messages.map((message) => {
    y += ROW;
    const [from, to] = [xOf(columnOf(message.source)), xOf(columnOf(message.destination))];
    const drawn = rung(
      message,
      { from, to, y },
      message.time - startTime,
      cited.has(message.packet),
    );
    if (message.media) y += SDP_ROW;
    return drawn;
  });
  const [width, height] = [Math.round(MARGIN + spacing * columns.length), y + 16];
  const posts = columns.map(
    (column) => html`<text class="host" x="${xOf(column)}" y="16">${column}</text>
      <path class="post" d="M${xOf(column)} 26V${height}"/>`,
  );
  return html`<svg class="ladder" viewBox="0 0 ${width} ${height}" width="${width}" role="img" aria-label="SIP messages">
    <text class="small" text-anchor="end" x="48" y="16">packet</text>
    <text class="small" text-anchor="end" x="${MARGIN}" y="16">seconds</text>${posts}${rungs}</svg>`;
}

function rung(
  { packet, label, media, repeats }: MessageReport,
  { from, to, y }: { from: number; to: number; y: number },
  elapsed: number,
  isCited: boolean,
): Markup {
  const middle = (from + to) / 2;
  return html`<g class="${isCited ? 'cited' : 'rung'}">
    <text class="small" text-anchor="end" x="48" y="${y + 4}">${packet}</text>
    <text class="small" text-anchor="end" x="${MARGIN}" y="${y + 4}">${(elapsed / 1000).toFixed(3)}</text>
    <path class="line" d="M${from} ${y}H${to}"/>${head(from, to, y)}
    <text class="state" x="${middle}" y="${y - 6}">${label}${repeats.length > 0 && ` ×${repeats.length + 1}`}</text>
    ${media && html`<text class="small mid" x="${middle}" y="${y + 14}">SDP ${media}</text>`}</g>`;
}
