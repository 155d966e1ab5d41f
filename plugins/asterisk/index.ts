export { type Applied, type ApplyOptions, applyPlan } from './apply.js';
export type { AmiOptions } from './control/ami.js';
export type { ModuleState } from './control/reload.js';
export { type InspectOptions, inspectAsterisk } from './diagnose/inspect.js';
export type { Change, Target } from './driver-plan.js';
export type { SipPort } from './drivers/driver.js';
export { natWarnings } from './nat-warnings.js';
export { type Plan, type PlanOptions, planExternalAddress } from './plan.js';
export { staleWarnings } from './stale.js';
