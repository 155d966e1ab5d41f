import { ROWS_BY_KEY } from './attributes.js';
import type { StunMessage } from './message.js';
import { TURN_METHODS, TURN_ROWS, turnAttributes } from './turn/messages.js';
import { bytes, showType } from './values/codecs.js';

/** A message in words, safe for a log: secrets are hidden and control characters escaped. */
export interface MessageDescription {
  /** Such as `Binding Request` or `Shared Secret Error Response`. */
  readonly type: string;
  readonly transactionId: string;
  /** By their names in the RFCs; unrecognized ones by number. */
  readonly attributes: Readonly<Record<string, string>>;
}

const METHOD_NAMES = { binding: 'Binding', 'shared-secret': 'Shared Secret' } as const;
const CLASS_NAMES = {
  request: 'Request',
  indication: 'Indication',
  success: 'Response',
  error: 'Error Response',
} as const;

export function describeMessage(message: StunMessage): MessageDescription {
  const attributes: Record<string, string> = {};
  for (const [key, value] of Object.entries(message.attributes)) {
    const row = ROWS_BY_KEY.get(key);
    if (row && value !== undefined) attributes[row.name] = row.codec.show(value);
  }
  for (const { type, value } of message.unrecognized ?? []) {
    attributes[showType(type)] ??= bytes.show(value);
  }
  if (message.usernameBytes && attributes.USERNAME) {
    attributes.USERNAME = `0x${bytes.show(message.usernameBytes)}`;
  }
  const { method, transactionId } = message;
  const name = typeof method === 'number' ? `Method ${showType(method)}` : METHOD_NAMES[method];
  return { type: `${name} ${CLASS_NAMES[message.class]}`, transactionId, attributes };
}

/** As `describeMessage`, with TURN's methods and attributes by name too. DATA shows its size. */
export function describeWithTurn(message: StunMessage): MessageDescription {
  const values: Record<string, unknown> = turnAttributes(message);
  const rows = TURN_ROWS.filter(({ key }) => values[key] !== undefined);
  const unrecognized = message.unrecognized?.filter((raw) =>
    rows.every(({ type }) => type !== raw.type),
  );
  const described = describeMessage({ ...message, unrecognized });
  const named = rows.map(({ key, name, codec }) => [name, codec.show(values[key])]);
  const method = Object.entries(TURN_METHODS).find(([, number]) => number === message.method)?.[0];
  return {
    ...described,
    type: method ? `${method} ${CLASS_NAMES[message.class]}` : described.type,
    attributes: { ...Object.fromEntries(named), ...described.attributes },
  };
}
