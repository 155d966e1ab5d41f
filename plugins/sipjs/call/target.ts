import type { URI } from 'sip.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import { printable } from '../../../lib/base/printable.js';
import { parseUri } from '../../../lib/sip/fields.js';
import { VerbatimUri } from '../compat/uri.js';

export interface Target {
  readonly uri: URI;
  /** What the address had after its `?`, which is no part of a Request-URI (RFC 3261 §19.1.5). */
  readonly headers: string[];
}

const MAX_TARGET_LENGTH = 1024;
/** Printable ASCII, without what would end the URI in a header. */
const URI_CHARACTERS = /^[!#-;=?-~]+$/;
/** An address may come from a link, and must not choose the call's route or sender. */
const HARMLESS_HEADER = /^(subject|priority|replaces|x-[\w-]+): \P{Cc}*$/iu;

/** Reads a SIP or `tel:` address, or a name or number in the domain of `own`. */
export function parseTarget(target: string | URI, own: URI): Target {
  const text = (attempt(() => String(target)) ?? '').trim().replace(/^<(.*)>$/, '$1');
  const { uri, fields } = split(text, own);
  if (!uri || !target) {
    throw invalidArgument(
      `cannot call "${printable(text)}". Write it like sip:bob@example.org, or bob.`,
    );
  }
  return { uri, headers: fields.map((field) => headerOf(field) ?? refuseHeader(field)) };
}

/** The same for a peer's URI, leaving out the headers that a user would be told of. */
export function tryParseTarget(text: string, own: URI): Target | undefined {
  const { uri, fields } = split(text, own);
  if (!uri || !/^(?:sips?|tel):/i.test(text)) return undefined;
  return { uri, headers: fields.flatMap((field) => headerOf(field) ?? []) };
}

function split(text: string, own: URI): { uri: URI | undefined; fields: string[] } {
  const mark = text.indexOf('?', text.indexOf('@') + 1);
  const address = sipAddressOf(mark < 0 ? text : text.slice(0, mark), own);
  const isText = text.length <= MAX_TARGET_LENGTH && URI_CHARACTERS.test(address);
  const parsed = isText ? parseUri(address) : undefined;
  return {
    uri: parsed && parsed.user !== '' ? new VerbatimUri(address) : undefined,
    fields: mark < 0 ? [] : text.slice(mark + 1).split('&'),
  };
}

/** A whole SIP address stays as it is. Empty for another scheme. */
function sipAddressOf(text: string, { scheme, host, port }: URI): string {
  if (/^sips?:/i.test(text)) return text;
  const inDomain = (user: string): string => {
    const escaped = user.replace(/#|%(?![\da-f]{2})/gi, encodeURIComponent);
    return `${scheme}:${escaped}@${host}${port ? `:${port}` : ''}`;
  };
  const [, digits, parameters] = /^tel:([-+\d*#%.() ]+)(;[^@]*)?$/i.exec(text) ?? [];
  const number = digits?.replace(/[-.() ]/g, '');
  if (number) return `${inDomain(`${number}${parameters ?? ''}`)};user=phone`;
  if (/^[^@]*:/.test(text)) return '';
  return text.includes('@') ? `sip:${text}` : inDomain(text);
}

function headerOf(field: string): string | undefined {
  const header = attempt(() => decodeURIComponent(field.replace('=', ': '))) ?? '';
  return HARMLESS_HEADER.test(header) ? header : undefined;
}

function refuseHeader(field: string): never {
  throw invalidArgument(
    `cannot take "${printable(field)}" from an address, only a one-line Subject, Priority, ` +
      'Replaces or X- header. Pass others as extraHeaders.',
  );
}

/** Both sip.js and JavaScript throw on a bad percent escape. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
