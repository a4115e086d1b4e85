// A recording as a file that only an offline key opens. docs/encryption.md describes the format.
import { createHmac } from 'node:crypto';
import type { CastInfo } from './asciicast.ts';
import { RecordingFormatError } from './chunk.ts';
import { RecordingCipher, textKeyOf } from './cipher.ts';
import { EMPTY_RECORDING_DIGEST, extendRecordingDigest } from './digest.ts';
import { unwrapOffline } from './offline-keys.ts';

const FORMAT = 'sallyport-recording';
const VERSION = 1;

/** `chunks` is how many the export has. Since it is authenticated, an export that was cut short is noticed. */
export interface ExportInfo extends CastInfo {
  id: string;
  chunks: number;
}

export interface OpenedExport {
  info: ExportInfo;
  /** In format 1. It throws at the first that is not as it was exported, and at a missing end. */
  chunks: AsyncGenerator<Buffer, void>;
  /** Of the stored chunks that `chunks` has given so far. */
  readonly digest: string;
}

/** A gateway that cannot open the chunks still has the text key. */
function infoCipher(recording: string, textKey: Uint8Array): RecordingCipher {
  return new RecordingCipher(recording, createHmac('sha256', textKey).update('sallyport-export-v1').digest());
}

function base64(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');
}

function headerOf(recording: string, key: Uint8Array, info: Uint8Array): string {
  return JSON.stringify({ format: FORMAT, version: VERSION, recording, key: base64(key), info: base64(info) });
}

export function exportHeader(info: ExportInfo, keys: { offline: Uint8Array; text: Uint8Array }): string {
  const encrypted = infoCipher(info.id, keys.text).encrypt(0, Buffer.from(JSON.stringify(info)));
  return `${headerOf(info.id, keys.offline, encrypted)}\n`;
}

export function exportLine(stored: Uint8Array): string {
  return `"${base64(stored)}"\n`;
}

function changed(what: string): RecordingFormatError {
  return new RecordingFormatError(`The export was changed or is damaged: ${what}`);
}

function parseHeader(line: string): { recording: string; key: Buffer; info: Buffer } {
  let fields: Record<string, unknown> = {};
  try {
    fields = Object(JSON.parse(line));
  } catch {
    // It has no format, then.
  }
  if (fields.format !== FORMAT) throw new RecordingFormatError('This is not an encrypted export of a recording');
  if (fields.version !== VERSION) {
    throw new RecordingFormatError(`This export is not of version ${VERSION}, which this release reads`);
  }
  const recording = String(fields.recording);
  const [key, info] = [Buffer.from(String(fields.key), 'base64'), Buffer.from(String(fields.info), 'base64')];
  // The decoders skip what they do not know.
  if (headerOf(recording, key, info) !== line) throw changed('its first line is not as it was written');
  return { recording, key, info };
}

function decrypt(cipher: RecordingCipher, index: number, stored: Buffer, what: string): Buffer {
  try {
    return cipher.decrypt(index, stored);
  } catch {
    throw changed(`${what} does not open`);
  }
}

/** Throws `RecordingFormatError` or `OfflineKeyError`. */
export async function openExport(lines: AsyncGenerator<string>, identityFile: string): Promise<OpenedExport> {
  const first = await lines.next();
  const header = parseHeader(first.done ? '' : first.value);
  const key = await unwrapOffline(header.key, identityFile);
  const described = decrypt(infoCipher(header.recording, textKeyOf(key)), 0, header.info, 'its first line');
  const info = JSON.parse(described.toString()) as ExportInfo;
  const cipher = new RecordingCipher(header.recording, key);
  const opened = { info, chunks: chunks(), digest: EMPTY_RECORDING_DIGEST };

  async function* chunks(): AsyncGenerator<Buffer, void> {
    let index = 0;
    for await (const line of lines) {
      const [stored, where] = [Buffer.from(line.slice(1, -1), 'base64'), `line ${index + 2}`];
      if (index === info.chunks) throw changed(`${where} follows its end`);
      if (exportLine(stored) !== `${line}\n`) throw changed(`${where} is cut short, or not a chunk`);
      const chunk = decrypt(cipher, index++, stored, where);
      opened.digest = extendRecordingDigest(opened.digest, stored);
      yield chunk;
    }
    if (index < info.chunks) {
      throw new RecordingFormatError(`The export was cut short: it has ${index} of ${info.chunks} chunks`);
    }
  }

  return opened;
}
