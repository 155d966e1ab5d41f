export type { Cause, Evidence, Finding, Severity } from '../findings/finding.js';
export { type DiagnoseOptions, diagnose, type Progress } from './diagnose.js';
export type { LiveSystem } from './live.js';
export type { CaptureSource } from './read-capture.js';
export { formatDiagnosisPage, type PageOptions } from './report/page.js';
export { formatDiagnosis, type TextOptions } from './report/text.js';
export type * from './types.js';
