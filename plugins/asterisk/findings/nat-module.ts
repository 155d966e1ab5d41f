import type { Finding } from '../../../lib/findings/finding.js';
import { fixFor } from '../../../lib/findings/fixes.js';
import type { Remote } from '../control/replies.js';
import { finding } from './finding.js';

const COMMAND = 'module show like res_pjsip_nat';

/** Without this module a transport shows its external address, and never uses it. */
export async function natModuleFindings(remote: Remote): Promise<Finding[]> {
  const reply = (await remote(COMMAND)) ?? '';
  if (!/modules loaded/.test(reply) || /^res_pjsip_nat\.so .*\d +Running/m.test(reply)) return [];
  return [
    finding('nat-module-missing', 'fault', {
      message: 'res_pjsip_nat.so is not running, so SIP and SDP keep the private address.',
      facts: [`"${COMMAND}" does not show it as Running.`],
      fix: fixFor('nat-module-missing'),
    }),
  ];
}
