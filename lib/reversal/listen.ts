import type { ChildProcessByStdio } from 'node:child_process';
import { EventEmitter } from 'node:events';
import type { Interface } from 'node:readline';
import type { Readable } from 'node:stream';
import { throwIfAborted } from '../base/abort.js';
import { waitAtMost } from '../base/clock.js';
import { StunmuxError } from '../base/errors.js';
import { systemPlatform } from '../transport/platform.js';
import {
  findHelper,
  type HelperOptions,
  helperFailure,
  MAX_STDERR_BYTES,
  requireIPv4,
  runHelper,
} from './helper.js';
import { parseRequestLine, RequestLimit, type ReversalRequest } from './requests.js';

export interface ListenForReversalOptions extends HelperOptions {
  /** This host's IPv4 address behind the NAT. */
  readonly localAddress: string;
}

export interface ReversalListenerEvents {
  request: [request: ReversalRequest];
  /** The helper ended by itself, and no more requests will come. */
  lost: [error: StunmuxError];
}

export interface ReversalListener extends EventEmitter<ReversalListenerEvents> {
  close(): Promise<void>;
}

/** The helper binds this UDP port, so an address can have only one. */
const HELPER_PORT = 22225;
/** A helper that runs as root cannot be killed from here. */
const CLOSE_TIMEOUT_MS = 2000;

/**
 * Hears peers that ask to be called back; calling is left to the host. While it runs, the helper
 * sends a probe towards 192.0.2.86 every 500 ms, and the requests pose as ICMP errors about those.
 */
export async function listenForReversal(
  options: ListenForReversalOptions,
): Promise<ReversalListener> {
  const address = requireIPv4('localAddress', options.localAddress);
  const file = findHelper('server', options.helperDir);
  await checkThatItCanRun(file, address, options.signal);

  const [{ spawn }, { createInterface }] = await Promise.all([
    import('node:child_process'),
    import('node:readline'),
  ]);
  throwIfAborted(options.signal);
  const helper = spawn(file, [address], { stdio: ['ignore', 'pipe', 'pipe'] });
  return new RunningHelper(file, helper, createInterface({ input: helper.stdout }));
}

/** The helper never says that it is ready, so whatever would stop it is tried beforehand. */
async function checkThatItCanRun(
  file: string,
  address: string,
  signal: AbortSignal | undefined,
): Promise<void> {
  if (process.pid === 1) {
    throw new StunmuxError(
      'HELPER_UNAVAILABLE',
      "GNUnet's helper exits when its parent is process 1. Start the container with --init.",
    );
  }
  const binding = { family: 'IPv4', address, port: HELPER_PORT } as const;
  const blocker = await systemPlatform.network.open(binding, () => {});
  try {
    // With its port taken, it gets as far as its raw sockets, and ends before it sends anything.
    const { stderr } = await runHelper(file, [address], signal);
    if (!/binding UDP socket/i.test(stderr)) throw helperFailure(file, stderr);
  } finally {
    await blocker.close();
  }
}

type Helper = ChildProcessByStdio<null, Readable, Readable>;

class RunningHelper extends EventEmitter<ReversalListenerEvents> implements ReversalListener {
  readonly #helper: Helper;
  readonly #ended: Promise<void>;
  #isClosed = false;

  constructor(file: string, helper: Helper, lines: Interface) {
    super();
    this.#helper = helper;
    const limit = new RequestLimit(systemPlatform.clock);
    lines.on('line', (line) => {
      const request = parseRequestLine(line);
      if (request && !this.#isClosed && limit.admits(request)) this.emit('request', request);
    });

    let stderr = '';
    const note = (text: string): void => {
      stderr = (stderr + text).slice(-MAX_STDERR_BYTES);
    };
    helper.stderr.setEncoding('utf8').on('data', note);
    helper.on('error', (error) => note(error.message));

    // Orphaned under a process manager, it would probe for ever.
    const stop = (): boolean => helper.kill('SIGKILL');
    process.once('exit', stop);
    this.#ended = new Promise((resolve) => {
      helper.on('close', (code, signal) => {
        process.off('exit', stop);
        resolve();
        const reason = signal ? `ended by ${signal}` : stderr.trim() || `exit code ${code}`;
        if (!this.#isClosed) this.emit('lost', helperFailure(file, reason));
      });
    });
  }

  close(): Promise<void> {
    this.#isClosed = true;
    this.#helper.kill('SIGKILL');
    // A wrapper script's child may outlive it, and would hold the pipes open.
    this.#helper.stdout.destroy();
    this.#helper.stderr.destroy();
    return waitAtMost(systemPlatform.clock, CLOSE_TIMEOUT_MS, this.#ended);
  }
}
