import { codeOf } from '../../lib/base/errors.js';
import { OPTION_WORDS, OptionError, type OptionWords } from '../../lib/base/option-error.js';
import { areServersFromVariable } from './servers.js';

const FLAG_WORDS = {
  ...OPTION_WORDS,
  server: '--server',
  allowPrivate: 'pass --allow-private',
  ami: 'pass --ami',
  noReload: 'pass --no-reload',
};

/** For a command that asks the gateway only for its address, and has no port to forward. */
export const NO_PORT_TO_FORWARD = { withoutGateway: 'and it can tell its address' };

/** An error's message for the terminal, whose advice names the flags to type. */
export function describeError(error: Error, words?: Partial<OptionWords>): string {
  if (codeOf(error) === 'ABORTED') return 'stopped before it was done.';
  if (!(error instanceof OptionError)) return error.message;
  const message = error.messageIn({ ...FLAG_WORDS, ...words });
  const isFromVariable = error.details.option === 'servers' && areServersFromVariable();
  return isFromVariable ? `${message} The servers come from STUNMUX_SERVERS.` : message;
}
