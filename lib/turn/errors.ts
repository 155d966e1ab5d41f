import { formatDuration } from '../base/duration.js';
import { codeOf, type ErrorCode, StunmuxError } from '../base/errors.js';
import { formatEndpoint } from '../net/endpoint.js';
import { errorCodeOf, type StunMessage } from '../wire/message.js';
import { errorStatus } from '../wire/values/codecs.js';
import type { RelayTarget } from './link.js';

/** `the relay turn.example.org (192.0.2.1:3478) over UDP`. */
export function describeRelay({ server: { host, protocol }, to }: RelayTarget): string {
  const name = host === to.address ? formatEndpoint(to) : `${host} (${formatEndpoint(to)})`;
  return `the relay ${name} over ${protocol.toUpperCase()}`;
}

export function noAnswer(target: RelayTarget, timeout: number): StunmuxError {
  const port = `${target.server.protocol === 'udp' ? 'UDP' : 'TCP'} port ${target.to.port}`;
  return new StunmuxError(
    'TIMEOUT',
    `no answer from ${describeRelay(target)} in ${formatDuration(timeout)}. ` +
      `It is down, or a firewall blocks ${port}.`,
  );
}

/** Adds the fix to a failure to connect, where the system's error code tells it. */
export function withConnectAdvice(error: unknown, { server, to }: RelayTarget): unknown {
  if (!(error instanceof StunmuxError)) return error;
  const code = codeOf(error.cause) ?? '';
  const advice = [
    [/^ECONNREFUSED$/, `Nothing listens on TCP port ${to.port}, or a firewall blocks it.`],
    [/ALTNAME/, `The relay's certificate is not for ${server.host}. Use a name that it has.`],
    [/EXPIRED|NOT_YET/, "Renew the relay's certificate, or set this host's clock."],
    [/CERT|SIGNATURE/, "The relay's certificate is not trusted. Name its CA, or replace it."],
    [/^ERR_SSL/, `Port ${to.port} may not speak TLS.`],
  ] as const;
  const fix = advice.find(([pattern]) => pattern.test(code))?.[1];
  return fix
    ? new StunmuxError(error.code, `${error.message} ${fix}`, { cause: error.cause })
    : error;
}

const WRONG_PASSWORD = 'The user name or password is wrong, or has expired.';

const REFUSALS: Readonly<Record<number, [ErrorCode, string]>> = {
  300: ['STUN_ERROR_RESPONSE', 'It redirects in a loop, or to an address that is not safe to use.'],
  400: ['STUN_ERROR_RESPONSE', 'It may be a STUN server that does not relay.'],
  401: ['AUTH_FAILED', WRONG_PASSWORD],
  403: ['STUN_ERROR_RESPONSE', 'Its rules forbid it.'],
  437: ['STUN_ERROR_RESPONSE', 'It has restarted, or our public address or port has changed.'],
  438: ['AUTH_FAILED', 'It refuses its own nonces.'],
  440: ['STUN_ERROR_RESPONSE', 'It does not relay that IP version.'],
  441: ['AUTH_FAILED', WRONG_PASSWORD],
  486: ['LIMIT_EXCEEDED', "Raise this user's quota there: a call takes one or two allocations."],
  508: ['LIMIT_EXCEEDED', 'It has no free port. Widen its port range.'],
};

/** Explains an error response. `what` is such as `an allocation`. */
export function refusal(target: RelayTarget, what: string, response: StunMessage): StunmuxError {
  const { errorCode } = response.attributes;
  const status = errorCode ? errorStatus.show(errorCode) : 'no error code';
  const [code, advice] = REFUSALS[errorCodeOf(response) ?? 0] ?? ['STUN_ERROR_RESPONSE', ''];
  const message = `${describeRelay(target)} refused ${what} (${status}). ${advice}`;
  return new StunmuxError(code, message.trim(), { cause: response });
}
