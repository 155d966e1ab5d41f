import { StunmuxError } from '../base/errors.js';
import { type Advice, OptionError } from '../base/option-error.js';
import { isHostAddress } from '../net/address.js';
import { type Endpoint, formatEndpoint } from '../net/endpoint.js';
import { ATTRIBUTES, type Attributes } from '../wire/attributes.js';
import type { MessageClass } from '../wire/header.js';
import { mappedEndpoint, type StunMessage, unrecognizedRequiredTypes } from '../wire/message.js';
import { newTransactionId } from '../wire/transaction-id.js';
import { typeList } from '../wire/values/codecs.js';

export function bindingMessage(
  messageClass: MessageClass,
  attributes: Attributes = {},
  classic = false,
): StunMessage {
  const transactionId = newTransactionId({ classic });
  return { class: messageClass, method: 'binding', transactionId, attributes };
}

const TRY_ANOTHER_SERVER: Advice = ({ server }) => ` Try another ${server}.`;

/** The endpoint that a Binding response reports. Throws for a refusal, and for nonsense. */
export function mappedBy(server: Endpoint, response: StunMessage): Endpoint {
  if (response.class === 'error') throw refusalBy(server, response);
  const unusable = (what: string): never => {
    const problem = `${formatEndpoint(server)} answered with ${what}.`;
    const options = { option: 'servers', advice: [TRY_ANOTHER_SERVER], cause: response } as const;
    throw new OptionError('BAD_RESPONSE', problem, options);
  };
  const unknown = unrecognizedRequiredTypes(response);
  if (unknown.length > 0) unusable(`required attributes unknown here: ${typeList.show(unknown)}`);
  const mapped = mappedEndpoint(response) ?? unusable('no address');
  // The reverse is no fault: NAT64 gives an IPv6 socket an IPv4 endpoint.
  const isWrongFamily = server.family === 'IPv4' && mapped.family === 'IPv6';
  if (isWrongFamily || mapped.port === 0 || !isHostAddress(mapped.address)) {
    unusable(`${formatEndpoint(mapped)}, which cannot be ours`);
  }
  return mapped;
}

function refusalBy(server: Endpoint, response: StunMessage): StunmuxError {
  const { errorCode } = response.attributes;
  const status = errorCode ? ATTRIBUTES.errorCode.codec.show(errorCode) : 'no error code';
  const refused = `${formatEndpoint(server)} refused the request (${status}).`;
  const options = { cause: response };
  return errorCode?.code === 401 || errorCode?.code === 438
    ? new StunmuxError(
        'AUTH_FAILED',
        `${refused} It needs a valid user name and password.`,
        options,
      )
    : new StunmuxError('STUN_ERROR_RESPONSE', refused, options);
}
