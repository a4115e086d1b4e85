export { renderAsciicast, type CastInfo } from './asciicast.ts';
export {
  FRAME_HEADER_BYTES,
  MAX_CHUNK_BYTES,
  RecordingFormatError,
  decodeChunk,
  encodeChunk,
  type Frame,
  type StreamKind,
} from './chunk.ts';
export { RECORDING_KEY_BYTES, RecordingCipher, isEncrypted, newRecordingKey, textKeyOf } from './cipher.ts';
export { EMPTY_RECORDING_DIGEST, digestRecording, extendRecordingDigest } from './digest.ts';
export { exportHeader, exportLine, openExport, type OpenedExport } from './encrypted-export.ts';
export { bytesToText, textToBytes } from './lossless-text.ts';
export { OfflineKeyError, wrapOffline } from './offline-keys.ts';
export { TextExtractor, type TextLine } from './search-text.ts';
