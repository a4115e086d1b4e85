import { newScratch } from '../scratch.ts';
import { withoutColours } from './colours.ts';
import { CueFinder } from './cues.ts';
import { reachOfKeyEnd } from './key-blocks.ts';
import { Mask } from './mask.ts';
import { MAX_MATCH_BYTES } from './patterns.ts';
import { type Redactor, distinct } from './redactor.ts';
import { Redraws } from './redraws.ts';
import type { Scan } from './scan.ts';
import { type Reading, viewOf } from './view.ts';

/**
 * How much of a stream's end may wait for more:
 * - `line`: the unfinished line, since more is on its way;
 * - `secret`: only what may be the start of a secret;
 * - `overdue`: nothing, and what is likely the start of a secret is hidden;
 * - `end`: nothing, and nothing follows.
 */
export type Patience = 'line' | 'secret' | 'overdue' | 'end';

export interface Verdict {
  /** Where the given bytes begin in `mask`, and how far they may leave. */
  readonly start: number;
  readonly end: number;
  /** Undefined if there is no secret. */
  readonly mask: Mask | undefined;
}

const [LF, CR, BACKSLASH] = [0x0a, 0x0d, 0x5c];
const MAX_WAITING_LINE_BYTES = 8192;
/** How much of its line is remembered before the bytes that have not left. */
const CONTEXT_BYTES = 4096;
/** An unfinished secret or key block is followed this far, with the control sequences in it. */
const MAX_UNFINISHED_BYTES = 64 * 1024;
/** Cues that are closer than this are looked at together. */
const NEARBY_BYTES = 256;
const NOTHING = Buffer.alloc(0);

/** Shared by all streams of a thread: a verdict is used before the next is asked for. */
const scratchOf = newScratch();

function join(parts: readonly Uint8Array[]): Buffer {
  const joined = scratchOf(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((at, part) => (joined.set(part, at), at + part.length), 0);
  return joined;
}

const lineStartAt = (raw: Buffer, at: number): number => (at > 0 ? raw.lastIndexOf(LF, at - 1) + 1 : 0);
const lineEndAt = (raw: Buffer, at: number): number => raw.indexOf(LF, at) + 1 || raw.length;

/** The start of the line at `at`, or the backslash before it, which tells that a command goes on there. */
function continuedStartAt(raw: Buffer, at: number): number {
  const start = lineStartAt(raw, at);
  const last = start - (raw[start - 2] === CR ? 3 : 2);
  return last >= 0 && raw[last] === BACKSLASH ? last : start;
}

/** The earliest offset among the bytes of a view from `at` on, or `otherwise`. */
function firstOffset({ view: { offsets } }: Scan, at: number, otherwise: number): number {
  if (!offsets) return at;
  return offsets.slice(at).reduce((first, offset) => (offset >= 0 && offset < first ? offset : first), otherwise);
}

/**
 * Finds the secrets of one stream. It reads the bytes just before again with the new ones, so where the stream is split
 * makes no difference. At a terminal it also keeps the line that is being edited.
 */
export class SecretStream {
  /** The terminal's width, or 0. */
  cols: number;
  readonly #redactor: Redactor;
  readonly #reading: Reading;
  #context = NOTHING;
  /** How many bytes have left. */
  #released = 0;
  #redraws: Redraws | undefined;

  constructor(redactor: Redactor, reading: Reading, cols: number) {
    this.#redactor = redactor;
    this.#reading = reading;
    this.cols = cols;
  }

  /** `parts` are all the bytes that have not left. Those that may not leave yet must be given again. */
  judge(parts: readonly Uint8Array[], patience: Patience): Verdict {
    const start = this.#context.length;
    const raw = join([this.#context, ...parts]);
    let end = raw.length;
    if (patience === 'line') {
      const lineStart = lineStartAt(raw, end);
      end = end - lineStart <= MAX_WAITING_LINE_BYTES ? lineStart : end - MAX_MATCH_BYTES;
      // Each cue is ASCII text.
      while (!this.#redactor.hasPatterns && (raw[end]! < 0x20 || raw[end]! > 0x7e)) end++;
    }
    let remember = raw.length;
    let mask: Mask | undefined;
    const isScreen = this.cols > 0 && this.#reading === 'screen';
    const redraws = isScreen ? (this.#redraws ??= new Redraws(this.#redactor)) : undefined;
    const origin = this.#released - start;
    for (const { base, limit, scan } of this.#scans(raw)) {
      if (scan.view.isRedrawn) redraws?.follow(raw, origin, base, limit, this.cols);
      const place = (at: number): number => base + firstOffset(scan, at, raw.length - base);
      for (const { kind, from, start: at, isLikely } of scan.unfinished) {
        const isFollowed = raw.length - place(from) <= MAX_UNFINISHED_BYTES;
        if (isFollowed) remember = Math.min(remember, place(from));
        if (patience === 'overdue' || !isFollowed) {
          if (isLikely) scan.spans.push({ kind, start: at, end: scan.text.length });
        } else if (patience === 'line' || (patience === 'secret' && scan.view.cursor >= at)) {
          end = Math.min(end, place(at));
        }
      }
      if (scan.spans.length === 0) continue;
      mask ??= new Mask(raw, start, isScreen);
      mask.hide(scan.view, base, distinct(scan.spans));
    }
    if (redraws) {
      if (patience !== 'line') redraws.follow(raw, origin, raw.length, raw.length, this.cols);
      const open = redraws.pause(origin + raw.length, patience === 'line', patience === 'overdue') - origin;
      if (patience !== 'end') end = Math.min(end, open);
      if (redraws.hasFound) redraws.hide((mask ??= new Mask(raw, start, true)), origin);
    }
    end = Math.max(start, mask?.startOfSecret(end) ?? end);
    this.#released = origin + end;
    redraws?.release(this.#released);
    remember = Math.min(remember, end);
    const kept = raw.subarray(Math.max(continuedStartAt(raw, remember), remember - CONTEXT_BYTES), end);
    // A buffer from Node's pool would keep the whole pool alive while the session is idle.
    this.#context = kept.length === 0 ? NOTHING : Buffer.from(new Uint8Array(kept).buffer);
    return { start, end, mask };
  }

  /** Reads the lines that have a cue or a control sequence. The others concern only the operator's patterns. */
  *#scans(raw: Buffer): Generator<{ base: number; limit: number; scan: Scan }> {
    const read = (start: number, end: number, reading = this.#reading): Scan =>
      this.#redactor.scan(viewOf(raw.subarray(start, end), reading, this.cols), this.cols, false);
    if (this.#reading === 'keys') return yield { base: 0, limit: raw.length, scan: read(0, raw.length) };
    const text = this.#reading === 'screen' && !this.#redactor.hasPatterns ? withoutColours(raw) : undefined;
    if (text && new CueFinder(text, 'screen').next(0) === text.length) return;
    const cues = new CueFinder(raw, this.#reading);
    for (let end = 0, cue = cues.next(0); end < raw.length;) {
      const done = end;
      let base = cue < raw.length ? lineStartAt(raw, cue) : raw.length;
      if (base < raw.length) {
        do cue = cues.next((end = lineEndAt(raw, cue)));
        while (cue < raw.length && cue - end < NEARBY_BYTES);
        if (base > done) base = continuedStartAt(raw, Math.max(done, base - reachOfKeyEnd(raw.subarray(base, end))));
      }
      if (this.#redactor.hasPatterns && base > done) yield { base: done, limit: base, scan: read(done, base, 'plain') };
      if (base === raw.length) return;
      let scan = read(base, end);
      while (scan.unfinished.length > 0 && end < raw.length) {
        end = lineEndAt(raw, Math.min(2 * end - base, raw.length));
        scan = read(base, end);
      }
      yield { base, limit: end, scan };
      if (cue < end) cue = cues.next(end);
    }
  }
}
