import type { ErrorCode, ObservedPacket } from '../../../lib/index.js';
import type { LogLevel } from '../log.js';
import type { ServiceStats } from './service.js';
import type { ServerPlan } from './settings.js';

/** The plan goes this way, and not by arguments, so that no password shows in `ps`. */
export type ToWorker =
  | { readonly type: 'start'; readonly plans: readonly ServerPlan[]; readonly level: LogLevel }
  | { readonly type: 'report' }
  | { readonly type: 'tap'; readonly isOn: boolean };

export type FromWorker =
  | { readonly type: 'loaded' }
  | { readonly type: 'listening' }
  | { readonly type: 'failed'; readonly code: ErrorCode; readonly message: string }
  | { readonly type: 'stats'; readonly stats: ServiceStats }
  | { readonly type: 'packet'; readonly packet: ObservedPacket };
