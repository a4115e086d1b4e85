export { ByteQueue } from './byte-queue.ts';
export { watchProgram } from './program-watch.ts';
export { ProtocolSniffer, type SniffedProtocol } from './protocol-sniffer.ts';
export { needsSurvey, surveyTarget, type ScpSurvey } from './scp-survey.ts';
export { transferProgram, type TransferProgram } from './transfer-command.ts';
export type {
  EvidenceEvent,
  ProgramOptions,
  ProgramWatch,
  RecordOptions,
  ScreenBatch,
  ScreenReader,
  Terminal,
  TerminalFrame,
} from './types.ts';
