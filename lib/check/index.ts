export type { Advice } from './advice.js';
export { type CheckOptions, checkNat } from './check.js';
export { formatReport } from './format.js';
export { checkPort, type PortCheckOptions, type PortReport } from './port.js';
export type { AnsweredProbe, BindingProbe, FailedProbe, MappingLifetime } from './probes.js';
export type { LifetimeProgress } from './probing/lifetime.js';
export type { NatReport } from './report.js';
export type { Filtering, Mapping, NatWarning } from './verdict.js';
