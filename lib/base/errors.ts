/** Why something failed. Codes are stable: branch on them, never on the message. */
export type ErrorCode =
  | 'ABORTED'
  | 'ADDRESS_IN_USE'
  | 'AUTH_FAILED'
  | 'BAD_RESPONSE'
  | 'CALL_FAILED'
  | 'CLOSED'
  | 'COMMAND_FAILED'
  | 'DNS_FAILED'
  | 'ENGINE_UNAVAILABLE'
  | 'FILE_FAILED'
  | 'HELPER_UNAVAILABLE'
  | 'INVALID_ARGUMENT'
  | 'INVALID_CONFIG'
  | 'INVALID_SDP'
  | 'LIMIT_EXCEEDED'
  | 'MAPPING_REFUSED'
  | 'NO_GATEWAY'
  | 'NO_PUBLIC_ADDRESS'
  | 'REGISTRATION_REFUSED'
  | 'RELOAD_FAILED'
  | 'SERVERS_DISAGREE'
  | 'SOCKET_FAILED'
  | 'SOURCE_FAILED'
  | 'STUN_ERROR_RESPONSE'
  | 'TIMEOUT';

/** The library's only error. Its message names the cause and, where there is one, the fix. */
export class StunmuxError extends Error {
  override readonly name = 'StunmuxError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function invalidArgument(message: string): StunmuxError {
  return new StunmuxError('INVALID_ARGUMENT', message);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`, or of a `StunmuxError`. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

export const OUT_OF_DESCRIPTORS =
  'this process is at its limit of open files. Raise it (ulimit -n, or LimitNOFILE=)';

export function isOutOfDescriptors(error: unknown): boolean {
  // `os.networkInterfaces` gives only the number.
  const errno = (error as { errno?: unknown } | null | undefined)?.errno;
  return ['EMFILE', 'ENFILE'].includes(codeOf(error) ?? '') || errno === EMFILE;
}

const EMFILE = 24;
