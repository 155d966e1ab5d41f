import type { ConnectionOptions } from 'node:tls';
import { invalidArgument, messageOf } from '../../../lib/base/errors.js';
import type { Logger } from '../../../lib/base/logger.js';
import { printable } from '../../../lib/base/printable.js';
import { shown } from '../../../lib/base/wording.js';

/** Throws now for what node:tls would refuse at each connection, or silently ignore. */
export async function checkTlsOptions(
  tls: ConnectionOptions | undefined,
  logger: Logger | undefined,
): Promise<void> {
  if (tls === undefined) return;
  if (typeof tls !== 'object' || tls === null || Array.isArray(tls)) {
    throw invalidArgument(`tls must be node:tls options, such as { ca }, not ${shown(tls)}.`);
  }
  const authorities = tls.ca === undefined ? [] : [tls.ca].flat();
  if (
    authorities.some(
      (ca) => !Buffer.from(ca instanceof Uint8Array ? ca : String(ca)).includes('-----BEGIN'),
    )
  ) {
    throw invalidArgument("tls.ca must be a PEM file's contents, as in readFileSync('ca.pem').");
  }
  if (tls.rejectUnauthorized === false) {
    logger?.warn(
      {},
      'tls.rejectUnauthorized is false, so anyone on the way can pose as the server.',
    );
  }
  const { createSecureContext } = await import('node:tls');
  try {
    createSecureContext(tls);
  } catch (error) {
    throw invalidArgument(`the tls option is not usable: ${printable(messageOf(error))}.`);
  }
}
