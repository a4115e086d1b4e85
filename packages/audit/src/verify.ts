import {
  EMPTY_CHAIN,
  ExportTally,
  VerifyingKey,
  hashEvent,
  type ChainHead,
  type Checkpoint,
  type ExportSeal,
} from './chain.ts';
import { EVENT_VERSION, type AuditEvent } from './event.ts';

export interface Problem {
  /**
   * `cut`: the end is missing. `signature`: a checkpoint is not by this key, or what precedes it was rewritten.
   * `recording`: chunks do not match their digest. `break`: a node noticed tampering, and said so in the chain.
   */
  kind: 'changed' | 'removed' | 'inserted' | 'reordered' | 'cut' | 'signature' | 'recording' | 'break' | 'version';
  /** The first event that is affected. */
  seq: number;
  /** Where in an export it was noticed. */
  line?: number;
  message: string;
}

export interface Verdict {
  ok: boolean;
  /** The first thing that is wrong; null when `ok`. */
  problem: Problem | null;
  /** How many were found intact, and their range. */
  events: number;
  firstSeq: number;
  lastSeq: number;
  checkpoints: number;
  /** Recordings checked against their digest. An export holds none. */
  recordings: number;
  /** An export made with a filter: its lines are as the node gave them, but they are not the whole chain. */
  filtered: boolean;
  /** How many `audit.gap` events say that the record misses something. They leave `ok` as it is: nothing was edited. */
  gaps: number;
  /** The first 20 of them. */
  firstGaps: { seq: number; time: string; missing: string; reason: string; count?: number }[];
  /** With an archive: how many of its checkpoints the log has, and the other stores there that nobody acknowledged. */
  archive?: { checkpoints: number; otherStores: string[] };
}

export interface VerifyOptions {
  /** The audit public key, as an OpenSSH line. */
  publicKey: string;
  /** A checkpoint kept elsewhere. The chain must hold it, unless retention has pruned it. */
  checkpoint?: Checkpoint;
}

type Line = AuditEvent & { seal?: ExportSeal };

const MAX_LISTED_GAPS = 20;
const JSON_STRING = /"(?:[^"\\]+|\\.)*"\s*(:?)/g;

function countKeys(value: unknown): number {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return 0;
  return Object.values(value).reduce((sum: number, inner) => sum + 1 + countKeys(inner), 0);
}

/**
 * Undefined unless the text is one flat event. A repeated key would show one value to people and hash another.
 *
 * @param exact refuses other spacing and escapes too, which would hide a stored event from a search of its text
 */
function parseLine(text: string, exact = false): Line | undefined {
  try {
    const line = JSON.parse(text) as Line;
    if (!Number.isSafeInteger(line.seq) || typeof line.hash !== 'string' || typeof line.prev !== 'string') return;
    if (JSON.stringify(line) === text) return line;
    if (exact) return undefined;
    const keys = [...text.matchAll(JSON_STRING)].filter((match) => match[1] === ':').length;
    return keys === countKeys(line) ? line : undefined;
  } catch {
    return undefined;
  }
}

/** Checks a chain one event at a time, in constant memory. */
export class ChainVerifier {
  readonly #key: VerifyingKey;
  readonly #kept: Checkpoint | undefined;
  readonly #isExport: boolean;
  readonly #tally = new ExportTally();
  readonly #firstGaps: Verdict['firstGaps'] = [];
  #gaps = 0;
  #head: ChainHead | undefined;
  #first = 0;
  #events = 0;
  #checkpoints = 0;
  #signedThrough = 0;
  #prunedThrough = 0;
  #line = 0;
  #seal: ExportSeal | undefined;
  /** Settled: nothing that follows can change it. */
  #problem: Problem | undefined;
  /** The first skipped `seq`. It is a reordering if it turns up later, and no fault in a filtered export. */
  #skipped: Problem | undefined;
  /** An event that fails its hash. It was inserted if the next line has the same `seq`. */
  #suspect: Problem | undefined;

  constructor(options: VerifyOptions, source: 'store' | 'export') {
    this.#key = new VerifyingKey(options.publicKey);
    this.#kept = options.checkpoint;
    this.#isExport = source === 'export';
    if (this.#kept && !this.#key.signedCheckpoint(this.#kept)) {
      this.fail('signature', this.#kept.seq, 'The checkpoint given is not signed by this key');
    }
  }

  /** True once further lines cannot change the verdict. */
  get settled(): boolean {
    return this.#problem !== undefined;
  }

  /** Reports what the caller found, unless something earlier is wrong. */
  fail(kind: Problem['kind'], seq: number, message: string): void {
    if (!this.#problem || seq < this.#problem.seq) this.#problem = this.#describe(kind, seq, message);
  }

  /** Takes the next line, and gives its event if that is intact. */
  add(text: string): AuditEvent | undefined {
    this.#line++;
    if (this.#problem || (this.#isExport && text.trim() === '')) return undefined;
    const line = parseLine(text, !this.#isExport);
    const expected = (this.#head?.seq ?? 0) + 1;
    if (this.#suspect) {
      this.#settleSuspect(line);
    } else if (this.#seal && line?.seq !== (this.#skipped?.seq ?? NaN)) {
      this.fail('inserted', line?.seq ?? expected, 'A line follows the closing checkpoint: it was added or moved');
    } else if (line === undefined) {
      this.#suspect = this.#describe('changed', expected, `Event ${expected} was changed: it is not a valid event`);
    } else {
      const { seal, ...unsealed } = line;
      const closes = this.#isExport && line.type === 'audit.checkpoint' && seal !== undefined;
      const event = closes ? (unsealed as AuditEvent) : line;
      this.#check(event, expected);
      if (this.#problem || this.#suspect) return undefined;
      this.#accept(event);
      if (closes) this.#close(seal, event.seq);
      return event;
    }
    return undefined;
  }

  finish(): Verdict {
    const filtered = this.#seal !== undefined && Object.keys(this.#seal.filter).length > 0;
    const fault = this.#problem ?? this.#suspect;
    const gap = filtered || (fault && this.#skipped && fault.seq <= this.#skipped.seq) ? undefined : this.#skipped;
    const problem = gap ?? fault ?? this.#checkEnds(filtered) ?? null;
    return {
      ok: problem === null,
      problem,
      events: this.#events,
      firstSeq: this.#first,
      lastSeq: this.#head?.seq ?? 0,
      checkpoints: this.#checkpoints,
      recordings: 0,
      filtered,
      gaps: this.#gaps,
      firstGaps: [...this.#firstGaps],
    };
  }

  #describe(kind: Problem['kind'], seq: number, message: string): Problem {
    return this.#isExport && this.#line > 0 ? { kind, seq, line: this.#line, message } : { kind, seq, message };
  }

  #settleSuspect(next: Line | undefined): void {
    const suspect = this.#suspect!;
    const follows = next !== undefined && next.prev === (this.#head ?? EMPTY_CHAIN).hash;
    this.#problem = follows
      ? { ...suspect, kind: 'inserted', seq: next.seq, message: `A line was inserted before event ${next.seq}` }
      : suspect;
  }

  #check(event: AuditEvent, expected: number): void {
    const { seq } = event;
    const head = this.#head;
    if (event.hash !== hashEvent(event)) {
      const named = head && event.prev === head.hash ? expected : seq;
      this.#suspect = this.#describe('changed', named, `Event ${named} was changed: it does not match its hash`);
    } else if (event.v !== EVENT_VERSION) {
      this.fail('version', seq, `Event ${seq} has a format version that this release cannot check`);
    } else if (seq < expected) {
      if (seq < this.#first || seq === this.#skipped?.seq) this.fail('reordered', seq, `Event ${seq} is out of order`);
      else this.fail('inserted', seq, `A second event ${seq} was inserted`);
    } else if (head && seq === expected && event.prev !== head.hash) {
      this.fail('changed', head.seq, `Event ${head.seq} was changed or replaced: event ${seq} does not follow from it`);
    } else if (event.type === 'audit.checkpoint' && !this.#key.signedCheckpoint(event)) {
      const from = this.#signedThrough + 1;
      this.fail(
        'signature',
        from,
        `Checkpoint ${seq} is not signed by this key: events ${from} to ${seq} are unproven`,
      );
    } else if (event.type === 'audit.break') {
      this.fail('break', seq, `At event ${seq} a node found that the log had been tampered with`);
    } else if (seq === this.#kept?.seq && event.hash !== this.#kept.hash) {
      this.fail('cut', seq, `Event ${seq} is not the checkpoint given: the log was cut before it, and went on`);
    } else if (head && seq > expected) {
      this.#skipped ??= this.#describe('removed', expected, removal(expected, seq - 1));
    }
  }

  #accept(event: AuditEvent): void {
    if (this.#events++ === 0) this.#first = event.seq;
    this.#head = { seq: event.seq, hash: event.hash };
    if (this.#isExport) this.#tally.add(event);
    if (event.type === 'audit.gap' && ++this.#gaps <= MAX_LISTED_GAPS) {
      const { seq, time, missing, reason, count } = event;
      this.#firstGaps.push({ seq, time, missing, reason, ...(count !== undefined && { count }) });
    }
    if (event.type === 'audit.prune') this.#prunedThrough = Math.max(this.#prunedThrough, event.through);
    if (event.type === 'audit.checkpoint') {
      this.#checkpoints++;
      this.#signedThrough = event.seq;
    }
  }

  #close(seal: ExportSeal, seq: number): void {
    if (typeof seal?.filter === 'object' && seal.filter !== null && this.#key.signedSeal(seal)) this.#seal = seal;
    else this.fail('signature', seq, 'The seal on the closing checkpoint is not signed by this key');
  }

  #checkEnds(filtered: boolean): Problem | undefined {
    const last = this.#head?.seq ?? 0;
    const seal = this.#seal;
    if (this.#isExport ? !seal : last === 0 || this.#signedThrough < last) {
      return { kind: 'cut', seq: last + 1, message: `The log was cut after event ${last}: no checkpoint closes it` };
    }
    const start = seal ? seal.first : Math.min(this.#first, this.#prunedThrough + 1);
    if (start < this.#first) return { kind: 'removed', seq: start, message: removal(start, this.#first - 1) };
    if (!filtered && this.#first > this.#prunedThrough + 1) {
      const seq = this.#prunedThrough + 1;
      return { kind: 'removed', seq, message: removal(seq, this.#first - 1) };
    }
    if (seal && seal.digest !== this.#tally.summary({}).digest) {
      const kind = seal.count === this.#events ? 'changed' : seal.count > this.#events ? 'removed' : 'inserted';
      return {
        kind,
        seq: this.#skipped?.seq ?? start,
        message: `Lines were ${kind}: the export does not match its seal`,
      };
    }
    if (this.#kept && this.#kept.seq > last) {
      const message = `The log was cut after event ${last}: the checkpoint given is event ${this.#kept.seq}`;
      return { kind: 'cut', seq: last + 1, message };
    }
    return undefined;
  }
}

function removal(first: number, last: number): string {
  return first === last ? `Event ${first} was removed` : `Events ${first} to ${last} were removed`;
}

/**
 * Checks a JSON Lines export, offline.
 *
 * @example
 * const verdict = await verifyExport(createInterface({ input: createReadStream(file) }), { publicKey });
 */
export async function verifyExport(
  lines: AsyncIterable<string> | Iterable<string>,
  options: VerifyOptions,
): Promise<Verdict> {
  const verifier = new ChainVerifier(options, 'export');
  for await (const line of lines) {
    verifier.add(line.replace(/^\ufeff/, ''));
    if (verifier.settled) break;
  }
  return verifier.finish();
}

/** Reads a kept checkpoint: its JSON, or a line of syslog that ends with it. */
export function parseCheckpoint(text: string): Checkpoint {
  const line = parseLine(text.slice(Math.max(0, text.indexOf('{'))).trim());
  if (line?.type !== 'audit.checkpoint') throw new TypeError('This is not the JSON of an "audit.checkpoint" event');
  const { seal: _seal, ...checkpoint } = line;
  return checkpoint;
}
