import { bytesToText } from '@sallyport/audit';
import { ByteQueue } from './byte-queue.ts';
import { below } from './paths.ts';
import { DownloadPaths, uploadPaths, type ScpPath, type ScpPaths } from './scp-paths.ts';
import { surveyOfText, type ScpSurvey } from './scp-survey.ts';
import type { ScpProgram } from './transfer-command.ts';
import type { Commit, Follower, FollowerHost, RequestEvent } from './types.ts';

/** OpenSSH reads this much of a line and takes the rest for the next one, so a longer line could hide a record. */
const MAX_LINE_BYTES = 2047;
const MAX_PATH_LENGTH = 16 * 1024;
/** What a target may send ahead of the answer that decides how it will be read. */
const MAX_AHEAD_BYTES = 16 * 1024 * 1024;

/** Error lines that still get an event each when they waited for the store until the channel ended. */
const MAX_LATE_ERRORS = 16_384;

const OK = 0;
const WARNING = 1;
const FATAL = 2;
const NEWLINE = 0x0a;
const RECORD_STARTS = Buffer.from('CDET\x01\x02');
const ENTRY = /^([CD])([0-7]{4}) (\d{1,15}) ([^/\0]+)\n$/;
const SINK_SPEAKS = new Set<State['at']>(['start', 'times', 'leave', 'entry', 'stored']);
const TIMES = /^T\d{1,20} \d{1,6} \d{1,20} \d{1,6}\n$/;

interface Entry extends ScpPath {
  readonly kind: 'file' | 'directory';
  readonly name: string;
  readonly mode: string;
  readonly size: number;
  bytes: number;
  /** What the target said after the content of a download. */
  error?: string;
  /** Of the event that must be durable before the target acts on it. */
  commit?: Commit;
}

/**
 * In the first three, the source is to speak. In `held`, the record of an upload waits until its event is durable. In
 * the others the sink is to answer what the state names.
 */
type State =
  | { at: 'record' }
  | { at: 'content' | 'verdict'; entry: Entry }
  | { at: 'held'; entry: Entry; length: number }
  | { at: 'start' | 'times' | 'leave' }
  | { at: 'entry' | 'stored'; entry: Entry };

type Naming = Pick<RequestEvent, 'protocol' | 'path' | 'name' | 'inferred'>;

function fieldsOf({ path, inferred, name }: ScpPath & { name?: string }): Naming {
  const showsName = path.endsWith(`/${name}`) || path === name;
  return { protocol: 'scp', path, name: showsName ? undefined : name, ...(inferred && { inferred: ['path'] }) };
}

/** The line at the start of a queue, once all of it is there. */
function wholeLineIn(queue: ByteQueue): Buffer | undefined {
  const start = queue.peek(MAX_LINE_BYTES);
  const length = start.indexOf(NEWLINE) + 1;
  return length > 0 ? start.subarray(0, length) : undefined;
}

/** The same, but throws if the line can no longer end in time. */
function lineIn(queue: ByteQueue): Buffer | undefined {
  const line = wholeLineIn(queue);
  if (line === undefined && queue.bytes >= MAX_LINE_BYTES) throw new Error('a line is too long');
  return line;
}

/**
 * Follows legacy scp in lockstep. The source sends records and content; the sink answers each. Whether bytes are content
 * depends on that answer, so the user's bytes pass only in their turn. The target's pass at once. A user may claim any
 * failure, so only the target's word makes a file that has passed anything but `ok`.
 */
export class ScpFollower implements Follower {
  /** What waits stays in the host's input. */
  readonly heldBytes = 0;
  readonly #host: FollowerHost;
  readonly #upload: boolean;
  readonly #paths: ScpPaths;
  readonly #directories: ScpPath[] = [];
  readonly #output = new ByteQueue();
  readonly #source: ByteQueue;
  readonly #sink: ByteQueue;
  #state: State = { at: 'start' };

  constructor(host: FollowerHost, program: ScpProgram, survey: ScpSurvey = surveyOfText(program)) {
    this.#host = host;
    this.#upload = program.direction === 'upload';
    this.#paths = this.#upload ? uploadPaths(survey) : new DownloadPaths(survey);
    [this.#source, this.#sink] = this.#upload ? [host.input, this.#output] : [this.#output, host.input];
  }

  get settled(): boolean {
    const { at } = this.#state;
    if (!this.#upload) return at !== 'verdict';
    return at === 'record' || ((at === 'start' || at === 'content') && this.#source.bytes === 0);
  }

  pull(): void {
    if (this.#state.at === 'start' && this.#source.first) this.#checkRecordStart();
    while (this.#step());
    if (this.#answerCode() !== undefined && this.#upload && !SINK_SPEAKS.has(this.#state.at)) {
      throw new Error('the target answered out of turn');
    }
    if (this.#output.bytes > MAX_AHEAD_BYTES) throw new Error('the sender is too far ahead of the answers');
  }

  output(bytes: Buffer): void {
    const state = this.#state;
    if (!this.#upload && state.at === 'content' && bytes.length <= state.entry.size - state.entry.bytes) {
      this.#count(state.entry, bytes.length);
      return this.#host.toUser(bytes, true);
    }
    this.#output.push(bytes);
    this.#host.toUser(bytes);
  }

  inputEnd(): boolean {
    const state = this.#state;
    const { bytes } = this.#host.input;
    // An answer that is due and has not passed waits for the store, or is a line without an end.
    if (!this.#upload) return bytes === 0 || (SINK_SPEAKS.has(state.at) && this.#answerIsUnfinished());
    if (state.at === 'verdict' && bytes === 0) {
      // libssh2 leaves out the zero after a file. Without it the target exits, and never says if it could store the file.
      this.#host.toTarget(Buffer.of(OK));
      this.#state = { at: 'stored', entry: state.entry };
    }
    // In `record` and `verdict`, what is left is a line without an end.
    return state.at === 'record' || state.at === 'verdict' || (bytes === 0 && state.at !== 'entry');
  }

  end(heldInput: 'dropped' | 'passed'): void {
    const state = this.#state;
    if (state.at === 'held') {
      if (state.entry.commit) this.#report(state.entry, heldInput === 'dropped' ? 'not-sent' : 'incomplete');
    } else if ('entry' in state) {
      this.#conclude(state, 'incomplete');
    } else if (!this.#upload && state.at === 'record') {
      this.#reportLateErrors();
    }
    for (const bytes of this.#output.takeAll()) this.#host.record('output', bytes);
  }

  #reportLateErrors(): void {
    const output = this.#output;
    for (let count = 0; output.first?.[0] === WARNING; count++) {
      const line = wholeLineIn(output);
      if (line === undefined) return;
      if (count === MAX_LATE_ERRORS) {
        const reason = 'scp gave too many errors at once. The rest are in the recording';
        return this.#host.emit({ type: 'audit.gap', missing: 'file-events', reason });
      }
      this.#reportError(this.#takeError(output, line));
    }
  }

  /** Takes bytes that have been understood. The user's then go to the target. */
  #take(queue: ByteQueue, count: number): void {
    const bytes = queue.take(count);
    if (queue === this.#host.input) this.#host.toTarget(bytes);
  }

  /** Error lines are free text, so they are recorded. The prefix keeps one from reading as one of our own results. */
  #takeError(queue: ByteQueue, line: Buffer): string {
    this.#host.record(queue === this.#output ? 'output' : 'input', Buffer.from(line));
    this.#take(queue, line.length);
    return `error: ${bytesToText(line.subarray(1, -1))}`;
  }

  #answerCode(): number | undefined {
    const code = this.#sink.first?.[0];
    if (code !== undefined && code > FATAL) throw new Error('the receiver sent something other than an answer');
    return code;
  }

  #answerIsUnfinished(): boolean {
    return this.#answerCode() !== OK && lineIn(this.#sink) === undefined;
  }

  /** Like the methods that it calls, it gives false if it must wait. */
  #step(): boolean {
    const state = this.#state;
    const bytes = this.#source.first;
    if (state.at === 'record') return bytes !== undefined && this.#readRecord();
    if (state.at === 'content') return bytes !== undefined && this.#readContent(state.entry, bytes);
    if (state.at === 'verdict') return bytes !== undefined && this.#readVerdict(state.entry, bytes[0]!);
    return state.at === 'held' ? this.#release(state) : this.#readAnswer();
  }

  #readAnswer(): boolean {
    const [state, sink, code] = [this.#state, this.#sink, this.#answerCode()];
    // The answers of a download make the target open files.
    if (code === undefined || !(this.#upload || this.#host.storeIsReady())) return false;
    if (code !== OK) {
      const line = lineIn(sink);
      if (line) this.#state = this.#answered(this.#takeError(sink, line));
      return line !== undefined;
    }
    if (state.at === 'entry' && state.entry.kind === 'file' && !this.#open(state.entry)) return false;
    this.#take(sink, 1);
    this.#state = this.#answered('ok');
    return true;
  }

  /** Gives whether the file's content may pass. That of an upload has its `transfer.request`. */
  #open(entry: Entry): boolean {
    const event = { type: 'file.open', ...fieldsOf(entry), access: this.#upload ? 'write' : 'read' } as const;
    if (this.#upload) this.#host.emit(event);
    else entry.commit ??= this.#host.commit(event);
    return entry.commit!.durable;
  }

  #checkRecordStart(): void {
    if (!RECORD_STARTS.includes(this.#source.first![0]!))
      throw new Error('the sender sent something other than a record');
  }

  #readRecord(): boolean {
    this.#checkRecordStart();
    const line = lineIn(this.#source);
    if (line === undefined) return false;
    if (line[0] === WARNING || line[0] === FATAL) {
      // A target may send any number of these without an answer, and each is an event.
      if (!this.#upload && !this.#host.storeIsReady()) return false;
      const error = this.#takeError(this.#source, line);
      if (!this.#upload) this.#reportError(error);
      return true;
    }
    const next = (this.#state = this.#announced(bytesToText(line)));
    if (this.#upload && next.at === 'entry') this.#state = { at: 'held', entry: next.entry, length: line.length };
    else this.#take(this.#source, line.length);
    return true;
  }

  #announced(record: string): State {
    if (record === 'E\n') return { at: 'leave' };
    if (TIMES.test(record)) return { at: 'times' };
    const [, letter, mode = '', digits, name = ''] = ENTRY.exec(record) ?? [];
    if (letter === undefined) throw new Error('a record is malformed');
    const [kind, size] = [letter === 'C' ? 'file' : 'directory', Number(digits)] as const;
    const parent = this.#directories.at(-1);
    const location = parent
      ? { path: below(parent.path, name), inferred: parent.inferred }
      : this.#paths.of(name, kind === 'file' ? size : undefined);
    if (location.path.length > MAX_PATH_LENGTH) throw new Error('a path is too long');
    return { at: 'entry', entry: { ...location, kind, name, mode, size, bytes: 0 } };
  }

  #release(state: Extract<State, { at: 'held' }>): boolean {
    const { entry } = state;
    if (!this.#host.storeIsReady()) return false;
    const what = entry.kind === 'file' ? { operation: 'write', size: entry.size } : { operation: 'mkdir' };
    entry.commit ??= this.#host.commit({ type: 'transfer.request', ...fieldsOf(entry), ...what, mode: entry.mode });
    if (!entry.commit.durable) return false;
    this.#take(this.#source, state.length);
    this.#state = { at: 'entry', entry };
    return true;
  }

  #readContent(entry: Entry, bytes: Buffer): boolean {
    if (this.#upload && !this.#host.storeIsReady()) return false;
    const count = Math.min(bytes.length, entry.size - entry.bytes);
    const isWhole = count === bytes.length && this.#source.firstIsWhole;
    const content = this.#source.take(count);
    this.#count(entry, count);
    if (this.#upload) this.#host.toTarget(content, isWhole);
    return true;
  }

  #count(entry: Entry, bytes: number): void {
    entry.bytes += bytes;
    if (entry.bytes === entry.size) this.#state = { at: 'verdict', entry };
  }

  #readVerdict(entry: Entry, code: number): boolean {
    if (code > FATAL) throw new Error('a file is longer than announced');
    if (code === OK) {
      this.#take(this.#source, 1);
    } else {
      const line = lineIn(this.#source);
      if (line === undefined) return false;
      const error = this.#takeError(this.#source, line);
      if (!this.#upload) entry.error = error;
    }
    this.#state = { at: 'stored', entry };
    return true;
  }

  #answered(answer: string): State {
    const state = this.#state;
    const accepted = answer === 'ok';
    if (state.at === 'entry' && accepted) {
      const { entry } = state;
      if (entry.kind === 'file') return { at: entry.size > 0 ? 'content' : 'verdict', entry };
      this.#directories.push(entry);
    }
    if ('entry' in state) this.#conclude(state, answer);
    if (state.at === 'leave') this.#directories.pop();
    if (state.at === 'times' && !accepted && this.#directories.length === 0) this.#paths.skip?.();
    if (state.at === 'start' && !accepted && this.#upload) this.#reportError(answer);
    return { at: 'record' };
  }

  /** A download that has passed has the target's result, whatever the user answers. libssh2 does not answer at all. */
  #conclude({ at, entry }: Extract<State, { entry: Entry }>, answer: string): void {
    this.#report(entry, at === 'stored' && !this.#upload ? (entry.error ?? 'ok') : answer);
  }

  #report(entry: Entry, result: string): void {
    const { kind, mode, bytes } = entry;
    const event = { ...fieldsOf(entry), result };
    if (this.#upload) {
      this.#host.emit({
        ...event,
        mode,
        ...(kind === 'file' ? { type: 'file.write', bytes } : { type: 'file.mkdir' }),
      });
    } else if (kind === 'file') {
      this.#host.emit({ ...event, type: 'file.read', bytes });
    }
  }

  /** Reports a failure that comes with no record to name its file. */
  #reportError(result: string): void {
    const directory = this.#directories.at(-1);
    const location = directory ? { path: directory.path, inferred: true } : this.#paths.ofError(result);
    this.#host.emit({ type: this.#upload ? 'file.write' : 'file.read', ...fieldsOf(location), bytes: 0, result });
  }
}
