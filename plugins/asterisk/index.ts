export { type Applied, type ApplyOptions, applyPlan } from './apply.js';
export type { ModuleState } from './control/reload.js';
export type { SipPort } from './drivers/driver.js';
export { natWarnings } from './nat-warnings.js';
export {
  type Change,
  type Plan,
  type PlanOptions,
  planExternalAddress,
  type Target,
} from './plan.js';
export { staleWarnings } from './stale.js';
