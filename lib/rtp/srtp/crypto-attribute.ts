import { MasterKey, SRTP_SUITES } from './master-key.js';

/** One `a=crypto` line of SDES (RFC 4568 §9.1). */
export interface CryptoAttribute {
  readonly tag: number;
  readonly key: MasterKey;
}

const MAX_ATTRIBUTES = 32;
/** The key and salt, then perhaps a lifetime, then perhaps an MKI and its length in bytes. */
const INLINE = /^inline:([A-Z0-9+/]+={0,2})(?:\|(?:2\^)?\d+)?(?:\|(\d{1,9}):([1-4]))?$/i;
/** The other session parameters weaken SRTP or change its keys. A dash marks an optional one. */
const HARMLESS_PARAMETER = /^(WSH=|FEC_ORDER=|KDR=0$|-)/i;

/** The lines that we can use, best first. `attributes` are a stream's, without `a=`. */
export function readCryptoAttributes(attributes: readonly string[]): CryptoAttribute[] {
  return attributes
    .filter(isCryptoAttribute)
    .slice(0, MAX_ATTRIBUTES)
    .flatMap((attribute) => readAttribute(attribute) ?? []);
}

export function isCryptoAttribute(attribute: string): boolean {
  return attribute.slice(0, 7).toLowerCase() === 'crypto:';
}

export function writeCryptoAttribute({ tag, key }: CryptoAttribute): string {
  return `crypto:${tag} ${key.suite} inline:${key.toBase64()}`;
}

function readAttribute(attribute: string): CryptoAttribute | undefined {
  const [tag = '', name = '', inline = '', ...parameters] = attribute.slice(7).trim().split(/\s+/);
  const suite = SRTP_SUITES.find((known) => known === name.toUpperCase());
  const [, base64, mkiValue, mkiBytes] = INLINE.exec(inline) ?? [];
  if (!suite || !base64 || !/^\d{1,9}$/.test(tag)) return undefined;
  if (!parameters.every((parameter) => HARMLESS_PARAMETER.test(parameter))) return undefined;
  const mki = Buffer.alloc(4);
  mki.writeUInt32BE(Number(mkiValue ?? 0));
  const key = MasterKey.fromBase64(
    suite,
    base64,
    mkiBytes ? mki.subarray(-Number(mkiBytes)) : undefined,
  );
  return key && { tag: Number(tag), key };
}
