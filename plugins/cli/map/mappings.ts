import { StunmuxError } from '../../../lib/base/errors.js';
import type { Gateway, PortMapping } from '../../../lib/gateway/types.js';
import { type Endpoint, formatEndpoint } from '../../../lib/net/endpoint.js';
import { tell } from '../log.js';
import { showProgress } from '../terminal.js';
import type { PortRange } from './port-range.js';

/** Maps every port, or fails. */
export async function mapRange(
  gateway: Gateway,
  range: PortRange,
  signal: AbortSignal,
): Promise<PortMapping[]> {
  const { protocol, first, count, firstExternal } = range;
  if (count === 1)
    return [await gateway.map({ protocol, port: first, externalPort: firstExternal, signal })];
  const mappings: PortMapping[] = [];
  try {
    for (let done = 0; done < count; done++) {
      showMapped(done, count);
      const externalPort = firstExternal + done;
      const mapping = await gateway.map({ protocol, port: first + done, externalPort, signal });
      // A PBX writes its own port into the SDP, so any other would carry no audio.
      if (mapping.external.port !== externalPort) throw portTaken(gateway, externalPort);
      mappings.push(mapping);
    }
    return mappings;
  } catch (cause) {
    if (!(cause instanceof StunmuxError) || signal.aborted) throw cause;
    const where = `stopped at port ${first + mappings.length}, after ${mappings.length} of ${count}`;
    throw new StunmuxError(cause.code, `${where}: ${cause.message}`, { cause });
  } finally {
    showProgress('');
  }
}

/** A terminal counts every port; a log gets a line for each tenth. */
function showMapped(done: number, count: number): void {
  const text = `mapped ${done} of ${count} ports`;
  if (process.stderr.isTTY) showProgress(text);
  else if (done > 0 && done % Math.max(Math.ceil(count / 10), 10) === 0) tell(text);
}

function portTaken({ address }: Gateway, port: number): StunmuxError {
  return new StunmuxError(
    'MAPPING_REFUSED',
    `the gateway ${address} does not grant the external port ${port}. Free it there, or choose another range.`,
  );
}

/** One `ADDRESS:PORT` or `ADDRESS:FIRST-LAST` for each run of consecutive ports. */
export function formatRuns(endpoints: readonly Endpoint[]): string[] {
  const runs: { first: Endpoint; last: number }[] = [];
  for (const endpoint of endpoints) {
    const run = runs.at(-1);
    if (run?.first.address === endpoint.address && run.last + 1 === endpoint.port) run.last++;
    else runs.push({ first: endpoint, last: endpoint.port });
  }
  return runs.map(
    ({ first, last }) => formatEndpoint(first) + (last > first.port ? `-${last}` : ''),
  );
}

/** Prints the external ports now, and again once a change has reached all of them. */
export function follow(mappings: readonly PortMapping[]): void {
  const lost = new Set<PortMapping>();
  const print = (): void => {
    const endpoints = mappings.map(({ external }) => external);
    if (lost.size > 0 || new Set(endpoints.map(({ address }) => address)).size > 1) return;
    console.log(formatRuns(endpoints).join(' '));
  };
  for (const mapping of mappings) {
    mapping.on('change', ({ port }, previous) => {
      lost.delete(mapping);
      if (mappings.length > 1 && port !== previous.port) {
        tell(
          `the external port ${previous.port} is now ${port}, so a call on it will have no audio.`,
        );
      }
      print();
    });
    mapping.on('lost', (error) => {
      if (lost.add(mapping).size === 1) tell(`the mapping is lost, retrying: ${error.message}`);
    });
  }
  print();
}
