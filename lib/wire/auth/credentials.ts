import { createHash } from 'node:crypto';

export type PasswordHash = 'md5' | 'sha256';

/** NFC is RFC 8489's OpaqueString. NFKC is RFC 5389's SASLprep, which older peers use. */
export type Normalization = 'NFC' | 'NFKC';

/** Short-term credentials, or long-term ones if they have a realm. */
export interface Credentials {
  readonly username?: string | undefined;
  readonly password: string;
  readonly realm?: string | undefined;
  /** For a long-term key. By default what the message's PASSWORD-ALGORITHM says, else MD5. */
  readonly passwordHash?: PasswordHash | undefined;
  /** Matters only beyond ASCII. Left out, `encode` uses NFC and `verifyIntegrity` accepts both. */
  readonly normalization?: Normalization | undefined;
}

/** By their numbers in PASSWORD-ALGORITHM. */
export const PASSWORD_HASHES: Readonly<Record<number, PasswordHash>> = { 1: 'md5', 2: 'sha256' };

const PLAIN_ASCII = /^[ -~]*$/;
const INVISIBLE = /\p{Default_Ignorable_Code_Point}/gu;

/** Makes a text give one key however it was typed. */
function prepare(text: string, normalization: Normalization = 'NFC'): string {
  if (PLAIN_ASCII.test(text)) return text;
  const spaced = text.replace(/\p{Zs}/gu, ' ');
  const visible = spaced.replace(INVISIBLE, '');
  // OpaqueString forbids invisible characters, so a text with one can only be meant for SASLprep.
  return visible.normalize(visible === spaced ? normalization : 'NFKC');
}

/** The HMAC key of RFC 8489 §9.1.1 and §9.2.2. */
export function keyOf(credentials: Credentials, algorithm: number | undefined): Buffer | string {
  const text = keyText(credentials);
  if (credentials.realm === undefined) return text;
  const hash = credentials.passwordHash ?? PASSWORD_HASHES[algorithm ?? 1] ?? 'md5';
  return createHash(hash).update(text).digest();
}

function keyText({ username = '', realm, password, normalization }: Credentials): string {
  if (realm === undefined) return prepare(password, normalization);
  // RFC 8489 hashes the user name as USERNAME carries it.
  const user = normalization === 'NFKC' ? prepare(username, normalization) : username;
  return `${user}:${prepare(realm, normalization)}:${prepare(password, normalization)}`;
}

/** The same credentials in NFKC, if none was chosen and that gives another key. Few do. */
export function olderForm(credentials: Credentials): Credentials | undefined {
  if (credentials.normalization) return undefined;
  const older = { ...credentials, normalization: 'NFKC' } as const;
  return keyText(older) === keyText(credentials) ? undefined : older;
}

/** What USERHASH carries in place of the user name (RFC 8489 §14.4). */
export function userhashOf(username: string, realm: string, normalization?: Normalization): Buffer {
  const text = `${prepare(username, normalization)}:${prepare(realm, normalization)}`;
  return createHash('sha256').update(text).digest();
}
