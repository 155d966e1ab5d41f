import { StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { requirePort } from '../net/endpoint.js';
import { findHelper, type HelperOptions, helperFailure, requireIPv4, runHelper } from './helper.js';

export interface RequestReversalOptions extends HelperOptions {
  /** The public IPv4 address of the peer's NAT. */
  readonly peer: string;
  /** The IPv4 address of this host that the peer should call. */
  readonly localAddress: string;
  /** The port that the peer should call. */
  readonly port: number;
}

/** Asks a peer behind a NAT to call back. Resolves once sent: nothing confirms the arrival. */
export async function requestReversal(options: RequestReversalOptions): Promise<void> {
  const { port, helperDir, signal } = options;
  const peer = requireIPv4('peer', options.peer);
  const localAddress = requireIPv4('localAddress', options.localAddress);
  requirePort('port', port);
  const file = findHelper('client', helperDir);
  const { succeeded, stderr } = await runHelper(file, [localAddress, peer, `${port}`], signal);
  if (!succeeded) throw helperFailure(file, stderr);
  // It exits with 0 even when no packet left.
  const [reason] = stderr.trim().split('\n');
  if (reason) {
    throw new StunmuxError(
      'SOCKET_FAILED',
      `cannot send to ${peer} (${printable(reason)}). Check this host's routes and firewall.`,
    );
  }
}
