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
/** Simple clients send all their answers at once. */
const MAX_ANSWERS_AHEAD = 4096;

const OK = 0;
const WARNING = 1;
const FATAL = 2;
const NEWLINE = 0x0a;
const RECORD_STARTS = Buffer.from('CDET\x01\x02');
const ENTRY = /^([CD])([0-7]{4}) (\d{1,15}) ([^/\0]+)\n$/;
const TIMES = /^T\d{1,20} \d{1,6} \d{1,20} \d{1,6}\n$/;

interface Entry extends ScpPath {
  readonly kind: 'file' | 'directory';
  readonly name: string;
  readonly mode: string;
  readonly size: number;
  bytes: number;
  error?: string;
}

/**
 * In the first three, the source is to speak. In `held`, the record of an upload waits until its event is durable. In
 * the others the sink is to answer what the state names.
 */
type State =
  | { at: 'record' }
  | { at: 'content' | 'verdict'; entry: Entry }
  | { at: 'held'; entry: Entry; length: number; commit?: Commit }
  | { at: 'start' | 'times' | 'leave' }
  | { at: 'entry' | 'stored'; entry: Entry };

type Naming = Pick<RequestEvent, 'protocol' | 'path' | 'name' | 'inferred'>;

function fieldsOf({ path, inferred, name }: ScpPath & { name?: string }): Naming {
  const showsName = path.endsWith(`/${name}`) || path === name;
  return { protocol: 'scp', path, name: showsName ? undefined : name, ...(inferred && { inferred: ['path'] }) };
}

/** The line at the start of a queue, once all of it is there. */
function lineIn(queue: ByteQueue): Buffer | undefined {
  const start = queue.peek(MAX_LINE_BYTES);
  const length = start.indexOf(NEWLINE) + 1;
  if (length === 0 && start.length === MAX_LINE_BYTES) throw new Error('a line is too long');
  return length > 0 ? start.subarray(0, length) : undefined;
}

/**
 * Follows legacy scp in lockstep. The source sends records and content; the sink answers each. Whether bytes are content
 * depends on that answer, so the user's bytes pass only as they are read. The target's pass at once.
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
  /** `ok`, or the text of an error. */
  readonly #answers: string[] = [];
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
    do while (this.#step());
    while (this.#readAnswer());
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
    if (!this.#upload) return bytes === 0 || this.#host.storeIsReady();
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
      if (state.commit) this.#report(state.entry, heldInput === 'dropped' ? 'not-sent' : 'incomplete');
    } else if (!this.#upload && state.at === 'stored') {
      // libssh2 does not acknowledge a file that it has all of.
      this.#report(state.entry, state.entry.error ?? 'ok');
    } else if ('entry' in state) {
      this.#report(state.entry, 'incomplete');
    }
    for (const bytes of this.#output.takeAll()) this.#host.record('output', bytes);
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

  /** Like the other methods that read, it gives false if it must wait. */
  #readAnswer(): boolean {
    const sink = this.#sink;
    const code = sink.first?.[0];
    if (this.#upload && this.#answers.length > 0) throw new Error('the target answered out of turn');
    // The answers of a download make the target open files.
    if (code === undefined || !(this.#upload || this.#host.storeIsReady())) return false;
    if (code > FATAL) throw new Error('the receiver sent something other than an answer');
    if (this.#answers.length === MAX_ANSWERS_AHEAD) throw new Error('the receiver is too far ahead');
    if (code === OK) {
      this.#take(sink, 1);
      this.#answers.push('ok');
      return true;
    }
    const line = lineIn(sink);
    if (line) this.#answers.push(this.#takeError(sink, line));
    return line !== undefined;
  }

  #step(): boolean {
    const state = this.#state;
    const bytes = this.#source.first;
    if (state.at === 'record') return bytes !== undefined && this.#readRecord();
    if (state.at === 'content') return bytes !== undefined && this.#readContent(state.entry, bytes);
    if (state.at === 'verdict') return bytes !== undefined && this.#readVerdict(state.entry, bytes[0]!);
    if (state.at === 'held') return this.#release(state);
    const answer = this.#answers.shift();
    if (answer !== undefined) this.#state = this.#answered(answer);
    return answer !== undefined;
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
    const place = parent
      ? { path: below(parent.path, name), inferred: parent.inferred }
      : this.#paths.of(name, kind === 'file' ? size : undefined);
    if (place.path.length > MAX_PATH_LENGTH) throw new Error('a path is too long');
    return { at: 'entry', entry: { ...place, kind, name, mode, size, bytes: 0 } };
  }

  #release(state: Extract<State, { at: 'held' }>): boolean {
    const { entry } = state;
    if (!this.#host.storeIsReady()) return false;
    const what = entry.kind === 'file' ? { operation: 'write', size: entry.size } : { operation: 'mkdir' };
    state.commit ??= this.#host.commit({ type: 'transfer.request', ...fieldsOf(entry), ...what, mode: entry.mode });
    if (!state.commit.durable) return false;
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
      entry.error = this.#takeError(this.#source, line);
    }
    this.#state = { at: 'stored', entry };
    return true;
  }

  #answered(answer: string): State {
    const state = this.#state;
    const accepted = answer === 'ok';
    if (state.at === 'entry' && accepted) {
      const { entry } = state;
      if (entry.kind === 'file') {
        this.#host.emit({ type: 'file.open', ...fieldsOf(entry), access: this.#upload ? 'write' : 'read' });
        return { at: entry.size > 0 ? 'content' : 'verdict', entry };
      }
      this.#directories.push(entry);
    }
    if ('entry' in state) this.#report(state.entry, state.entry.error ?? answer);
    if (state.at === 'leave') this.#directories.pop();
    if (state.at === 'start' && !accepted) this.#reportError(answer);
    return { at: 'record' };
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
    const place = directory ? { path: directory.path, inferred: true } : this.#paths.ofError(result);
    this.#host.emit({ type: this.#upload ? 'file.write' : 'file.read', ...fieldsOf(place), bytes: 0, result });
  }
}
