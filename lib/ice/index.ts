export {
  type Components,
  IceAgent,
  type IceAgentOptions,
  type IceState,
  type SelectedPair,
} from './agent.js';
export type { Candidate, CandidateKind } from './candidate.js';
export {
  type Component,
  type IceDescription,
  isIceMismatch,
  readIce,
  writeIce,
} from './description.js';
