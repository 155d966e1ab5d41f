// The program of a worker process. It ends with its parent, or at a signal; it has nothing to save.
import { StunmuxError, type TracedPacket, tapPackets } from '../../../lib/index.js';
import { createLogger } from '../log.js';
import type { FromWorker, ToWorker } from './messages.js';
import { type Service, startHere } from './service.js';

/** Under a flood, the trace has gaps rather than a queue without end. */
const MAX_UNSENT = 1000;

let service: Service | undefined;
let stopTap: (() => void) | undefined;
let unsent = 0;

function send(message: FromWorker): void {
  unsent++;
  process.send?.(message, undefined, undefined, () => unsent--);
}

function forward({ message: _, ...packet }: TracedPacket): void {
  if (unsent < MAX_UNSENT) send({ type: 'packet', packet });
}

async function handle(message: ToWorker): Promise<void> {
  switch (message.type) {
    case 'start':
      service = await startHere(message.plans, await createLogger(message.level));
      return send({ type: 'listening' });
    case 'report':
      return service && send({ type: 'stats', stats: await service.stats() });
    case 'tap':
      stopTap?.();
      stopTap = message.isOn ? tapPackets(forward) : undefined;
  }
}

process.on('message', (message: ToWorker) => {
  handle(message).catch((error) => {
    if (!(error instanceof StunmuxError)) throw error;
    send({ type: 'failed', code: error.code, message: error.message });
  });
});
// Ctrl-C and a hang-up reach the whole process group, and are the parent's to act on.
process.on('SIGINT', () => {}).on('SIGHUP', () => {});
send({ type: 'loaded' });
