import { bytesToText } from '@sallyport/audit';
import { below, topLevelPath, type ScpProgram } from './scp-paths.ts';
import type { Follower, FollowerHost } from './types.ts';

/** OpenSSH reads this much of a line and takes the rest for the next one, so a longer line could hide a record. */
const MAX_LINE_BYTES = 2047;
const MAX_PATH_LENGTH = 16 * 1024;
/** What a source may send ahead of the answer that decides how it will be read. Channel windows keep it far lower. */
const MAX_AHEAD_BYTES = 16 * 1024 * 1024;
/** Charged for each piece, which also bounds their number. */
const PIECE_OVERHEAD_BYTES = 1024;
/** Simple clients send all their answers at once. */
const MAX_ANSWERS_AHEAD = 4096;

const OK = 0;
const WARNING = 1;
const FATAL = 2;
const NEWLINE = 0x0a;
const NOTHING = Buffer.alloc(0);
const RECORD_STARTS = Buffer.from('CDET\x01\x02');
const ENTRY = /^([CD])([0-7]{4}) (\d{1,15}) ([^/\0]+)\n$/;
const TIMES = /^T\d{1,20} \d{1,6} \d{1,20} \d{1,6}\n$/;
const READ_ONLY_NOTICE = Buffer.from('\x02scp: the gateway allows only reading here\n');

interface Entry {
  path: string;
  name: string;
  mode: string;
  size: number;
  bytes: number;
  error?: string;
}

/** In the first three, the source is to speak. In the others the sink is to answer what the state names. */
type State =
  | { at: 'record' }
  | { at: 'content' | 'verdict'; entry: Entry }
  | { at: 'start' | 'times' | 'leave' }
  | { at: 'file' | 'directory' | 'stored'; entry: Entry };

function fieldsOf({ path, name }: Entry): { protocol: string; path: string; name: string | undefined } {
  return { protocol: 'scp', path, name: path.endsWith(`/${name}`) || path === name ? undefined : name };
}

/** Collects one line from the pieces of a stream. */
class Line {
  held: Buffer = NOTHING;

  /** Takes bytes up to the end of the line, and gives how many. Nothing is taken if it throws. */
  take(bytes: Buffer): number {
    const count = bytes.subarray(0, MAX_LINE_BYTES).indexOf(NEWLINE) + 1 || bytes.length;
    if (this.held.length + count > MAX_LINE_BYTES) throw new Error('A line is too long');
    this.held = Buffer.concat([this.held, bytes.subarray(0, count)]);
    return count;
  }

  get complete(): boolean {
    return this.held.at(-1) === NEWLINE;
  }
}

/**
 * Follows legacy scp in lockstep. The source sends records and content; the sink answers each. Whether bytes are content
 * depends on that answer, so bytes sent ahead of it are passed on at once and read only when it has come.
 */
export class ScpFollower implements Follower {
  readonly #host: FollowerHost;
  readonly #program: ScpProgram;
  readonly #upload: boolean;
  readonly #directories: string[] = [];
  readonly #sourceLine = new Line();
  readonly #sinkLine = new Line();
  readonly #ahead: Buffer[] = [];
  #aheadBytes = 0;
  /** `ok`, or the text of an error. */
  readonly #answers: string[] = [];
  #unreadOfSink: Buffer = NOTHING;
  #state: State = { at: 'start' };

  constructor(host: FollowerHost, program: ScpProgram) {
    this.#host = host;
    this.#program = program;
    this.#upload = program.direction === 'upload';
  }

  input(bytes: Buffer): void {
    const isContent = this.#upload && this.#isContent(bytes);
    this.#follow(bytes, this.#upload);
    this.#host.toTarget(bytes, isContent);
  }

  output(bytes: Buffer): void {
    const isContent = !this.#upload && this.#isContent(bytes);
    this.#follow(bytes, !this.#upload);
    this.#host.toUser(bytes, isContent);
  }

  end(): void {
    if ('entry' in this.#state) this.#report(this.#state.entry, 'incomplete');
    for (const bytes of [this.#sourceLine.held, ...this.#ahead]) this.#record(true, bytes);
    for (const bytes of [this.#sinkLine.held, this.#unreadOfSink]) this.#record(false, bytes);
  }

  /** Of the source's next bytes. Nothing waits to be read while content is. */
  #isContent(bytes: Buffer): boolean {
    return this.#state.at === 'content' && bytes.length <= this.#state.entry.size - this.#state.entry.bytes;
  }

  #follow(bytes: Buffer, fromSource: boolean): void {
    if (this.#upload && this.#host.readOnly) {
      this.#reportCommand('denied');
      this.#host.toUser(READ_ONLY_NOTICE);
      return this.#host.abandon('An upload would change files');
    }
    try {
      if (fromSource) this.#fromSource(bytes);
      else this.#fromSink(bytes);
    } catch (error) {
      this.#host.abandon(error instanceof Error ? error.message : String(error));
    }
  }

  #fromSource(bytes: Buffer): void {
    this.#ahead.push(bytes);
    this.#aheadBytes += bytes.length + PIECE_OVERHEAD_BYTES;
    if (this.#state.at === 'start') this.#checkRecordStart(this.#ahead[0]!);
    this.#advance();
    if (this.#aheadBytes > MAX_AHEAD_BYTES) throw new Error('The sender is too far ahead of the answers');
  }

  #fromSink(bytes: Buffer): void {
    const line = this.#sinkLine;
    for (this.#unreadOfSink = bytes; this.#unreadOfSink.length > 0;) {
      const code = line.held[0] ?? this.#unreadOfSink[0]!;
      if (code > FATAL) throw new Error('The receiver sent something other than an answer');
      if (this.#answers.length === MAX_ANSWERS_AHEAD) throw new Error('The receiver is too far ahead');
      this.#unreadOfSink = this.#unreadOfSink.subarray(code === OK ? 1 : line.take(this.#unreadOfSink));
      if (code === OK) this.#answers.push('ok');
      else if (line.complete) this.#answers.push(this.#complaint(line, false));
      this.#advance();
      if (this.#upload && this.#answers.length > 0) throw new Error('The target answered out of turn');
    }
    this.#unreadOfSink = NOTHING;
  }

  #advance(): void {
    for (;;) {
      const { at } = this.#state;
      if (at === 'record' || at === 'content' || at === 'verdict') {
        const [bytes] = this.#ahead;
        if (bytes === undefined) return;
        const count = this.#readSource(bytes);
        if (count < bytes.length) this.#ahead[0] = bytes.subarray(count);
        else this.#ahead.shift();
        this.#aheadBytes -= count < bytes.length ? count : count + PIECE_OVERHEAD_BYTES;
        if (this.#sourceLine.complete) this.#readLine(this.#sourceLine);
      } else {
        const answer = this.#answers.shift();
        if (answer === undefined) return;
        this.#state = this.#answered(answer);
      }
    }
  }

  #checkRecordStart(bytes: Buffer): void {
    if (!RECORD_STARTS.includes(bytes[0]!)) throw new Error('The sender sent something other than a record');
  }

  /** Gives the number of bytes taken. */
  #readSource(bytes: Buffer): number {
    const state = this.#state;
    if (state.at === 'content') {
      const { entry } = state;
      const count = Math.min(bytes.length, entry.size - entry.bytes);
      entry.bytes += count;
      if (entry.bytes === entry.size) this.#state = { at: 'verdict', entry };
      return count;
    }
    if (this.#sourceLine.held.length > 0) return this.#sourceLine.take(bytes);
    if (state.at !== 'verdict') {
      this.#checkRecordStart(bytes);
    } else if (bytes[0] === OK) {
      this.#state = { at: 'stored', entry: state.entry };
      return 1;
    } else if (bytes[0]! > FATAL) {
      throw new Error('A file is longer than announced');
    }
    return this.#sourceLine.take(bytes);
  }

  #readLine(line: Line): void {
    const state = this.#state;
    if (line.held[0] !== WARNING && line.held[0] !== FATAL) {
      this.#state = this.#announced(bytesToText(line.held));
      line.held = NOTHING;
    } else if (state.at === 'verdict') {
      this.#state = { at: 'stored', entry: { ...state.entry, error: this.#complaint(line, true) } };
    } else {
      const error = this.#complaint(line, true);
      if (!this.#upload) this.#reportCommand(error);
    }
  }

  #announced(record: string): State {
    if (record === 'E\n') return { at: 'leave' };
    if (TIMES.test(record)) return { at: 'times' };
    const [, kind, mode = '', size, name = ''] = ENTRY.exec(record) ?? [];
    if (kind === undefined) throw new Error('A record is malformed');
    const parent = this.#directories.at(-1);
    const path = parent === undefined ? topLevelPath(this.#program, name, kind === 'C') : below(parent, name);
    if (path.length > MAX_PATH_LENGTH) throw new Error('A path is too long');
    return { at: kind === 'C' ? 'file' : 'directory', entry: { path, name, mode, size: Number(size), bytes: 0 } };
  }

  #answered(answer: string): State {
    const state = this.#state;
    const accepted = answer === 'ok';
    if (state.at === 'file' && accepted) {
      this.#host.emit({ type: 'file.open', ...fieldsOf(state.entry), access: this.#upload ? 'write' : 'read' });
      return { at: state.entry.size > 0 ? 'content' : 'verdict', entry: state.entry };
    }
    if ('entry' in state) this.#report(state.entry, state.entry.error ?? answer);
    if (state.at === 'directory' && accepted) this.#directories.push(state.entry.path);
    if (state.at === 'leave') this.#directories.pop();
    if (state.at === 'start' && !accepted) this.#reportCommand(answer);
    return { at: 'record' };
  }

  /** Error lines are free text, so they are recorded. The prefix keeps one from reading as one of our own results. */
  #complaint(line: Line, fromSource: boolean): string {
    const { held } = line;
    line.held = NOTHING;
    this.#record(fromSource, held);
    return `error: ${bytesToText(held.subarray(1, -1))}`;
  }

  #record(fromSource: boolean, bytes: Buffer): void {
    this.#host.record(fromSource === this.#upload ? 'input' : 'output', bytes);
  }

  #report(entry: Entry, result: string): void {
    const { mode, bytes } = entry;
    const event = { ...fieldsOf(entry), result };
    if (this.#state.at !== 'directory') {
      this.#host.emit(
        this.#upload ? { ...event, type: 'file.write', bytes, mode } : { ...event, type: 'file.read', bytes },
      );
    } else if (this.#upload) {
      this.#host.emit({ ...event, type: 'file.mkdir', mode });
    }
  }

  /** Reports a failure that comes with no record to name its file. */
  #reportCommand(result: string): void {
    const path = this.#directories.at(-1) ?? this.#program.paths.join(' ');
    this.#host.emit({ type: this.#upload ? 'file.write' : 'file.read', protocol: 'scp', path, bytes: 0, result });
  }
}
