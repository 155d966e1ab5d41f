import { type URI, UserAgent } from 'sip.js';
import { invalidArgument } from '../../lib/base/errors.js';
import { printable } from '../../lib/index.js';

export interface Target {
  readonly uri: URI;
  /** What the address had after its `?`, which is no part of a Request-URI (RFC 3261 §19.1.5). */
  readonly headers: string[];
}

const MAX_TARGET_LENGTH = 1024;
/** An address may come from a link, and must not choose the call's route or sender. */
const HARMLESS_HEADER = /^(subject|priority|replaces|x-[\w-]+): \P{Cc}*$/iu;

/** Reads a SIP or `tel:` address, or a name or number in the domain of `own`. */
export function parseTarget(target: string | URI, own: URI): Target {
  const text = (attempt(() => String(target)) ?? '').trim().replace(/^<(.*)>$/, '$1');
  const mark = text.indexOf('?', text.indexOf('@') + 1);
  const address = mark < 0 ? text : text.slice(0, mark);
  const full = text.length <= MAX_TARGET_LENGTH ? sipAddressOf(address, own) : '';
  const uri = /^[!-~]+$/.test(full) ? attempt(() => UserAgent.makeURI(full)) : undefined;
  // sip.js decodes a user twice, so it would throw on a percent sign, or call someone else.
  if (!uri || uri.user?.includes('%')) {
    throw invalidArgument(
      `cannot call "${printable(text)}". Write it like sip:bob@example.org, or bob.`,
    );
  }
  return {
    uri,
    headers:
      mark < 0
        ? []
        : text
            .slice(mark + 1)
            .split('&')
            .map(headerOf),
  };
}

/** Empty for another scheme. */
function sipAddressOf(text: string, { host, port }: URI): string {
  if (/^sips?:/i.test(text)) return text;
  const inDomain = (user: string): string =>
    `sip:${user.replaceAll('#', '%23')}@${host}${port ? `:${port}` : ''}`;
  const number = /^tel:(\+?[\d*#]+)$/i.exec(text.replace(/[-.() ]/g, ''))?.[1];
  if (number) return `${inDomain(number)};user=phone`;
  if (/^[^@]*:/.test(text)) return '';
  return text.includes('@') ? `sip:${text}` : inDomain(text);
}

function headerOf(field: string): string {
  const header = attempt(() => decodeURIComponent(field.replace('=', ': '))) ?? '';
  if (HARMLESS_HEADER.test(header)) return header;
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
