import type { PortCheckOptions } from '../../lib/check/port.js';
import { checkNat } from '../../lib/index.js';
import { familyOf } from '../../lib/net/endpoint.js';
import { asWarning } from './findings/finding.js';
import {
  type NatFacts,
  type NatSituation,
  natFindings,
  readRtpRange,
  testForwarding,
} from './findings/forwarding.js';
import type { Plan } from './plan.js';

/** Why the planned address alone will not give audio behind this NAT. Empty if it will. */
export async function natWarnings(plan: Plan, nat: NatFacts): Promise<string[]> {
  return warningsOf(plan, { nat, range: await readRtpRange(plan.directory) });
}

/** The same, from a NAT check of its own and a test of the RTP range. */
export async function testedNatWarnings(
  plan: Plan,
  probe: Pick<PortCheckOptions, 'servers' | 'timeout' | 'signal'>,
): Promise<string[]> {
  const options = { ...probe, family: familyOf(plan.address) };
  const range = await readRtpRange(plan.directory);
  const [nat, forwarding] = await Promise.all([
    checkNat(options),
    // A forward to an Asterisk that is elsewhere does not lead here.
    plan.ownAddresses ? undefined : testForwarding(range, options),
  ]);
  return warningsOf(plan, { nat, range, forwarding });
}

function warningsOf(
  { address, targets }: Plan,
  facts: Pick<NatSituation, 'nat' | 'range' | 'forwarding'>,
): string[] {
  const sipPorts = targets.flatMap(({ ports }) => ports);
  return natFindings({ ...facts, publicAddress: address, sipPorts }).map(asWarning);
}
