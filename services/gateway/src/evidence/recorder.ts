import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  EMPTY_RECORDING_DIGEST,
  FrameRedactor,
  RecordingCipher,
  Redactor,
  TextExtractor,
  encodeChunk,
  extendRecordingDigest,
  newRecordingKey,
  type Frame,
  type StreamKind,
  type TextLine,
} from '@sallyport/audit';
import type { Backlog } from './backlog.ts';
import { NoRoom } from './no-room.ts';
import { ScreenFeed } from './screen-feed.ts';
import type { EvidenceEvent, ProgramOptions, TerminalFrame } from './types.ts';

const DEFAULT_MAX_BYTES = 16 * 1024 * 1024;
/** The longest that a frame waits for company. It leaves the store half a second to make it durable. */
const FLUSH_MS = 500;
/** A chunk is closed at this weight, so that encoding one holds up the worker's other sessions only briefly. */
const CHUNK_BYTES = 256 * 1024;
/** Finding the lines of a whole chunk takes several milliseconds, so other sessions get a turn after this much. */
const SLICE_BYTES = 32 * 1024;
/** What a waiting frame takes in memory beyond its data. */
const FRAME_OVERHEAD_BYTES = 128;

export interface RecorderHost {
  emit(event: EvidenceEvent): void;
  fail(reason: string): void;
}

function weightOf(frame: Frame): number {
  return FRAME_OVERHEAD_BYTES + ('data' in frame ? frame.data.length : 0);
}

/** How many frames from `start` it takes to reach a weight, and what they weigh. */
function measure(frames: Frame[], start: number, enough: number): { count: number; weight: number } {
  let count = 0;
  let weight = 0;
  while (start + count < frames.length && weight < enough) weight += weightOf(frames[start + count++]!);
  return { count, weight };
}

/** Writes one recording to the store, a chunk at a time. Between bursts it holds no buffer, compressor or timer. */
export class Recorder {
  readonly #options: ProgramOptions;
  readonly #host: RecorderHost;
  readonly #backlog: Backlog;
  readonly #startedAt = performance.now();
  readonly #text: TextExtractor | undefined;
  readonly #key = newRecordingKey();
  /** Undefined if a rule turns redaction off. */
  readonly #redaction: FrameRedactor | undefined;
  readonly #screen: ScreenFeed | undefined;
  readonly #maxBytes: number;
  /** How much more of each stream may be kept; negative once it is cut or left out. */
  readonly #room: Record<StreamKind, number>;
  #frames: Frame[] = [];
  /** The frames of the next chunk, until the screen has them. */
  #reading: Frame[] | undefined;
  #waitingBytes = 0;
  #timer: NodeJS.Timeout | undefined;
  /** What is waiting must go as soon as the chunk before it is stored. */
  #due = false;
  #writing: Promise<void> | undefined;
  #ending = false;
  #lost = false;
  #digest = EMPTY_RECORDING_DIGEST;
  #chunks = 0;
  #storedBytes = 0;

  constructor(options: ProgramOptions, host: RecorderHost, backlog: Backlog) {
    const { kind, command, terminal, record = {}, recordingId } = options;
    const input = terminal ? record.keystrokes === true : record.input !== false;
    const maxBytes = terminal || record.unlimited ? Infinity : (record.maxBytes ?? DEFAULT_MAX_BYTES);
    this.#options = options;
    this.#host = host;
    this.#text = options.search === false ? undefined : new TextExtractor();
    this.#backlog = backlog;
    this.#maxBytes = maxBytes;
    this.#room = { output: maxBytes, stderr: maxBytes, input: input ? maxBytes : -1 };
    const { term, cols, rows } = terminal ?? {};
    const redactor = record.redact === false ? undefined : (options.redactor ?? new Redactor());
    this.#redaction = redactor && new FrameRedactor(redactor, cols, (frame) => this.#add(frame));
    if (terminal && options.screens) {
      const facts = { recording: recordingId, size: terminal, findsLines: options.search !== false };
      this.#screen = new ScreenFeed(options.screens, facts, () => this.#flushSoon());
    }
    host.emit({
      type: 'recording.start',
      recording: recordingId,
      kind,
      command: (typeof command === 'string' ? redactor?.text(command) : command && redactor?.bytes(command)) ?? command,
      terminal: !!terminal,
      term,
      cols,
      rows,
      input,
    });
  }

  /** False once a stream is cut, or if it is left out. */
  keeps(kind: StreamKind): boolean {
    return this.#room[kind] >= 0;
  }

  data(kind: StreamKind, bytes: Buffer): void {
    const room = this.#room[kind];
    if (room < 0) return;
    this.#room[kind] -= bytes.length;
    const kept = Math.min(bytes.length, room);
    for (let start = 0; start < kept; start += CHUNK_BYTES) {
      this.#take({ kind, atMs: this.#now(), data: bytes.subarray(start, Math.min(start + CHUNK_BYTES, kept)) });
    }
    if (kept === bytes.length) return;
    this.#redaction?.cut(kind, this.#now());
    this.marker(`cut: ${kind} beyond ${this.#maxBytes} bytes is not recorded`);
    this.#host.emit({
      type: 'recording.cut',
      recording: this.#options.recordingId,
      stream: kind,
      bytes: this.#maxBytes,
    });
  }

  resize(cols: number, rows: number): void {
    this.#take({ kind: 'resize', atMs: this.#now(), cols, rows });
  }

  marker(label: string): void {
    this.#take({ kind: 'marker', atMs: this.#now(), label });
  }

  screen(): Promise<TerminalFrame[]> | undefined {
    return this.#screen?.show([...(this.#reading ?? []), ...this.#frames, ...(this.#redaction?.held ?? [])]);
  }

  async end(): Promise<void> {
    const durationMs = this.#now();
    this.#redaction?.end();
    this.#ending = true;
    this.#flush();
    while (this.#writing) await this.#writing;
    if (this.#screen) {
      await this.#screen.end();
      this.#flush();
      while (this.#writing) await this.#writing;
    }
    this.#host.emit({
      type: 'recording.end',
      recording: this.#options.recordingId,
      digest: this.#digest,
      chunks: this.#chunks,
      bytes: this.#storedBytes,
      durationMs,
      reason: this.#lost ? 'interrupted' : undefined,
    });
  }

  #now(): number {
    return Math.round(performance.now() - this.#startedAt);
  }

  #take(frame: Frame): void {
    if (this.#lost || this.#ending) return;
    if (!this.#redaction) return this.#add(frame);
    this.#flushSoon();
    this.#redaction.write(frame);
  }

  #add(frame: Frame): void {
    if (this.#lost || this.#ending) return;
    const weight = weightOf(frame);
    this.#frames.push(frame);
    this.#waitingBytes += weight;
    this.#flushSoon();
    this.#backlog.add(weight);
    this.#writeNext();
  }

  #flushSoon(): void {
    if (!this.#lost && !this.#ending) this.#timer ??= setTimeout(() => this.#flush(), FLUSH_MS);
  }

  #flush(): void {
    this.#redaction?.release(this.#now());
    clearTimeout(this.#timer);
    this.#timer = this.#redaction?.held.length && !this.#lost ? setTimeout(() => this.#flush(), FLUSH_MS) : undefined;
    this.#due = true;
    this.#writeNext();
  }

  #writeNext(): void {
    if (this.#writing || this.#lost || !(this.#due || this.#waitingBytes >= CHUNK_BYTES)) return;
    const { count, weight } = measure(this.#frames, 0, CHUNK_BYTES);
    const frames = this.#frames.splice(0, count);
    this.#waitingBytes -= weight;
    if (this.#frames.length === 0) this.#due = this.#ending;
    const lines = frames.length === 0 && this.#ending && this.#text ? this.#text.end() : [];
    if (frames.length === 0 && lines.length === 0 && !this.#screen?.hasLines) return;
    this.#reading = frames;
    this.#writing = this.#store(frames, lines)
      .catch((error: unknown) => this.#lose(error instanceof NoRoom ? error.message : 'the audit store is unavailable'))
      .then(() => {
        this.#writing = undefined;
        this.#backlog.remove(weight);
        this.#writeNext();
      });
  }

  async #store(frames: Frame[], lines: TextLine[]): Promise<void> {
    for (let start = 0; this.#text && start < frames.length;) {
      if (start > 0) await nextTurn();
      const { count } = measure(frames, start, SLICE_BYTES);
      lines = lines.concat(this.#text.write(frames.slice(start, (start += count))));
    }
    if (this.#text && this.#ending && this.#frames.length === 0) lines.push(...this.#text.end());
    this.#reading = undefined;
    const answered = this.#screen?.write(frames, lines);
    // The last chunk goes at once, as someone may look for it right after the session. `end` waits for the screen.
    if (answered && !this.#ending && this.#waitingBytes < CHUNK_BYTES) await answered();
    if (this.#screen?.hasLines) lines = lines.concat(this.#screen.take()).sort((one, other) => one.atMs - other.atMs);
    lines = this.#redaction?.lines(lines) ?? lines;
    const { sink, recordingId: recording } = this.#options;
    const index = this.#chunks;
    const data = new RecordingCipher(recording, this.#key).encrypt(index, encodeChunk(frames));
    const keys = index === 0 ? { chunks: this.#key } : undefined;
    const digest = extendRecordingDigest(this.#digest, data);
    const bytes = frames.reduce((sum, frame) => sum + weightOf(frame) - FRAME_OVERHEAD_BYTES, 0);
    const startMs = frames[0]?.atMs ?? this.#now();
    const endMs = frames.at(-1)?.atMs ?? startMs;
    const stop = await sink.write({ recording, index, startMs, endMs, data, lines, keys });
    this.#digest = digest;
    this.#chunks++;
    this.#storedBytes += bytes;
    if (stop) this.#host.fail(stop);
  }

  /** A recording has no gaps: after a chunk that was not stored, nothing is. */
  #lose(reason: string): void {
    this.#lost = true;
    this.#frames = [];
    this.#reading = undefined;
    clearTimeout(this.#timer);
    this.#host.emit({ type: 'audit.gap', missing: 'recording', recording: this.#options.recordingId, reason });
    this.#host.fail(reason);
    this.#backlog.remove(this.#waitingBytes);
  }
}
