import { parseValue } from './fields.js';
import { header, parseHead, type SipMessage } from './message.js';
import { unquote } from './text.js';

export const SDP_TYPE = 'application/sdp';

/** Carriers nest an alternative in a mixed body, and no more. */
const MAX_DEPTH = 4;

/** In lower case, and without parameters. */
export function mediaTypeOf(contentType: string | undefined): string {
  return parseValue(contentType).value.toLowerCase().replace(/\s/g, '');
}

/** The offer or answer in a message: its body, or the first such part of it (RFC 5621). */
export function sdpOf(message: SipMessage, depth = 0): string | undefined {
  if (message.body.trim() === '') return undefined;
  const contentType = header(message, 'Content-Type');
  const type = mediaTypeOf(contentType);
  if (type === SDP_TYPE || (!type && message.body.startsWith('v=0'))) {
    // RFC 3959: that one describes a second session, beside the call's own.
    const disposition = mediaTypeOf(header(message, 'Content-Disposition'));
    return disposition === 'early-session' ? undefined : message.body;
  }
  if (!type.startsWith('multipart/') || depth === MAX_DEPTH) return undefined;
  for (const part of partsOf(message.body, contentType)) {
    const sdp = sdpOf(part, depth + 1);
    // The line end before a boundary belongs to the boundary, but many count it as the SDP's.
    if (sdp) return `${sdp.trimEnd()}\r\n`;
  }
  return undefined;
}

/** RFC 2046 §5.1.1. The last boundary may be missing, and so may the parameter that names it. */
function partsOf(body: string, contentType: string | undefined): SipMessage[] {
  const named = parseValue(contentType).parameters.get('boundary');
  const boundary = named ? unquote(named) : /^--(\S+)/m.exec(body)?.[1];
  if (!boundary) return [];
  const parts: string[][] = [];
  for (const line of body.split('\n')) {
    const bare = line.trimEnd();
    if (bare === `--${boundary}--`) break;
    if (bare === `--${boundary}`) parts.push([]);
    else parts.at(-1)?.push(line);
  }
  return parts.map((lines) => {
    const blank = lines.findIndex((line) => line.trim() === '');
    const { message } = parseHead(['part', ...lines.slice(0, blank)].join('\n'));
    return { ...message, body: blank < 0 ? '' : lines.slice(blank + 1).join('\n') };
  });
}
