export { EVENT_CATALOG } from './catalog.ts';
export type { EventDefinition } from './fields.ts';
export {
  EMPTY_CHAIN,
  ExportTally,
  SigningKey,
  VerifyingKey,
  chainEvent,
  type ChainHead,
  type Checkpoint,
  type ExportSeal,
  type ExportSummary,
} from './chain.ts';
export { CSV_HEADER, csvLine, csvRecord, jsonLine, safeJson } from './encoders.ts';
export {
  EVENT_TYPES,
  draftEvent,
  expandTypes,
  isChainEvent,
  type AuditEvent,
  type Draft,
  type EventFilter,
  type EventRecord,
  type EventType,
  type NewEvent,
} from './event.ts';
export { foldCase } from './fold-case.ts';
export { PATH_TYPES, PathMatcher } from './paths.ts';
export * from './recording/index.ts';
export * from './redaction/index.ts';
export * from './screen/index.ts';
export { ScreenFilter } from './screen-filter/screen-filter.ts';
export { showBytes } from './shown-bytes.ts';
export { syslogLine } from './syslog.ts';
export {
  ChainVerifier,
  parseCheckpoint,
  verifyExport,
  type Problem,
  type Verdict,
  type VerifyOptions,
} from './verify.ts';
export { scrapIn } from './recording/scraps.ts';
