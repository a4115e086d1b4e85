import type { Frame, StreamKind } from './chunk.ts';
import { LineReader } from './line-reader.ts';
import { asScrap } from './scraps.ts';

/** One searchable line: valid Unicode without control characters, at most 2,048 UTF-16 units long. */
export interface TextLine {
  atMs: number;
  text: string;
}

/**
 * A recording may put this many bytes through the extractor at once, and earns them back at the rate below. A flood
 * therefore costs bounded work and index space, and what is typed after it is still found.
 */
const BURST_BYTES = 16 * 1024 * 1024;
const REFILL_BYTES_PER_MS = 16;
/** A line is charged this much beyond its bytes, since very short lines cost the index more than their text. */
const LINE_COST_BYTES = 8;
/** Searching for this finds the recordings whose text is not all searchable. */
const GAP_NOTICE = '[some text from here on came too fast to be indexed]';

const BLOCK_BYTES = 2048;
const SAMPLE_BYTES = 48;
const MIN_ODD_BYTES_IN_SAMPLE = 2;
/** Bytes that appear in neither UTF-8 text nor terminal control. */
const ODD_BYTES = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(
    byte < 0x07 || (byte >= 0x10 && byte < 0x20 && byte !== 0x1b) || byte === 0xc0 || byte === 0xc1 || byte > 0xf4,
  ),
);

const NOT_TEXT = /[\ufffd\u{10fe80}-\u{10feff}\p{Cs}]/gu;
/** A line is binary when more than one character in this many is not text. */
const BINARY_RATIO = 6;
/** What is kept of a binary line. Random bytes seldom hold such a run. */
const READABLE_RUN = /[ -~]{12,}/g;

function looksBinary(data: Uint8Array, start: number): boolean {
  let odd = 0;
  for (let offset = start; offset < start + SAMPLE_BYTES; offset++) odd += ODD_BYTES[data[offset]!]!;
  return odd >= MIN_ODD_BYTES_IN_SAMPLE;
}

export function readable(line: string): string {
  const odd = line.match(NOT_TEXT)?.length ?? 0;
  if (odd === 0) return line.trim();
  if (odd * BINARY_RATIO <= line.length) return line.replace(NOT_TEXT, '\ufffd').trim();
  return line.match(READABLE_RUN)?.join(' ').trim() ?? '';
}

/** Collects the searchable lines of one recording. A line that spans frames or chunks is given once it ends. */
export class TextExtractor {
  readonly #readers: Partial<Record<StreamKind, LineReader>> = {};
  #lines: TextLine[] = [];
  #previous = '';
  #allowance = BURST_BYTES;
  #refilledMs = 0;
  #hasGap = false;

  /** Gives the lines that these frames complete. */
  write(frames: readonly Frame[]): TextLine[] {
    for (const frame of frames) {
      if ('data' in frame) this.#read(frame.kind, frame.data, frame.atMs);
    }
    return this.#take();
  }

  /** Gives the lines that were still unfinished. */
  end(): TextLine[] {
    for (const reader of Object.values(this.#readers)) reader.break();
    return this.#take();
  }

  #read(kind: StreamKind, data: Uint8Array, atMs: number): void {
    const reader = (this.#readers[kind] ??= new LineReader((text, lineMs, isScrap) =>
      this.#keep(text, lineMs, isScrap),
    ));
    const earned = Math.max(0, atMs - this.#refilledMs) * REFILL_BYTES_PER_MS;
    this.#allowance = Math.min(BURST_BYTES, this.#allowance + earned);
    this.#refilledMs = atMs;
    for (let start = 0; start < data.length; start += BLOCK_BYTES) {
      if (this.#allowance <= 0) {
        reader.break();
        if (!this.#hasGap) this.#keep(GAP_NOTICE, atMs);
        this.#hasGap = true;
        return;
      }
      const end = Math.min(start + BLOCK_BYTES, data.length);
      if (end - start === BLOCK_BYTES && looksBinary(data, start) && looksBinary(data, end - SAMPLE_BYTES)) {
        reader.break();
      } else {
        this.#allowance -= end - start;
        reader.write(data.subarray(start, end), atMs);
      }
    }
  }

  #keep(line: string, atMs: number, isScrap = false): void {
    const plain = readable(line);
    const text = isScrap ? asScrap(plain) : plain;
    if (plain === '' || text === this.#previous) return;
    this.#previous = text;
    this.#allowance -= LINE_COST_BYTES;
    this.#lines.push({ atMs, text });
  }

  #take(): TextLine[] {
    const lines = this.#lines;
    this.#lines = [];
    this.#previous = '';
    return lines;
  }
}
