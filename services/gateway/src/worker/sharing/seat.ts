import type { Duplex } from 'node:stream';
import type { Actor } from 'xstate';
import { ByteQueue } from '../../evidence/index.ts';
import type { TerminalFrame } from '../../link/reports.ts';
import { refusalOf } from '../../link/refusal.ts';
import type { Guest } from '../../link/sharing.ts';
import type { Scope } from '../scope.ts';
import {
  FRAME_OVERHEAD_BYTES,
  GuestStream,
  type Shown,
  type TerminalStatus,
  type ToGuest,
  type ToHost,
} from './guest-stream.ts';
import { type SeatEvent, seatMachine } from './seat-machine.ts';

/** Of what a guest's client has yet to take. Beyond this, the guest skips to the current screen, or is dropped. */
const MAX_BEHIND_BYTES = 4 * 1024 * 1024;
/** Beyond this, even a guest who keeps up skips. Nobody reads a flood, and each copy costs the owner's worker its time. */
const FLOOD = { burstBytes: 16 * 1024 * 1024, bytesPerMs: 1024 };

/** From a guest's last word until it counts as gone. Its worker speaks every few seconds. */
const SILENCE_MS = 15_000;

export const LEFT = 'the guest left';

/** What a seat has of its terminal. */
export interface Table {
  readonly status: TerminalStatus;
  /** Rejects with a Refusal. */
  admit(guest: Guest): Promise<void>;
  screen(): Promise<TerminalFrame[]>;
  /** The guest has the screen, for the first time. */
  seated(seat: Seat): void;
  /** Resolves when the keys have gone to the target, or are dropped. */
  type(seat: Seat, keys: Buffer): Promise<void>;
  terminate(guest: Guest): void;
  left(seat: Seat, reason: string): void;
}

/** One guest's end at the terminal: the work behind its machine. */
export class Seat {
  /** From `admitting` on. */
  guest: Guest | undefined;
  /** It has had the screen, and has not left. */
  isSeated = false;
  readonly #scope: Scope;
  readonly #table: Table;
  readonly #stream: GuestStream<ToGuest, ToHost>;
  readonly #actor: Actor<typeof seatMachine>;
  #isLive = false;
  /** In `drawing`: what came after the screen that it waits for. */
  #later: (Uint8Array | Shown)[] | undefined;
  #laterBytes = 0;
  #unseen = 0;
  /** How much more may be sent at once, as of that time. */
  #allowance = { bytes: FLOOD.burstBytes, at: performance.now() };
  #hasSkipped = false;
  #hasLeft = false;
  #silence: unknown;
  /** In order, and bounded by the window of the guest's channel. */
  readonly #keys = new ByteQueue();
  #isTyping = false;

  constructor(scope: Scope, table: Table, stream: Duplex) {
    this.#scope = scope;
    this.#table = table;
    this.#actor = scope.spawn(seatMachine, this).start();
    this.#stream = new GuestStream(stream, {
      take: (content) => this.#take(content),
      closed: () => this.send({ type: 'closed' }),
    });
    this.#heard();
  }

  #heard(): void {
    const { clock } = this.#scope.worker;
    const giveUp = (): void => this.send({ type: 'putOut', reason: "the guest's client did not answer" });
    clock.clearTimeout(this.#silence);
    if (!this.#hasLeft) this.#silence = clock.setTimeout(giveUp, SILENCE_MS);
  }

  send(event: SeatEvent): void {
    if (this.#actor.getSnapshot().status === 'active') this.#actor.send(event);
  }

  #take(content: Buffer | ToHost): void {
    if (Buffer.isBuffer(content)) return this.#type(content);
    if (content.type === 'taken') this.#unseen -= content.weight;
    else if (content.type === 'hello') this.send({ type: 'hello', guest: content.guest });
    else if (content.type === 'ready' || content.type === 'redraw') this.send({ type: content.type });
    else if (content.type === 'alive') this.#heard();
    else if (content.type === 'terminate' && this.isSeated) this.#table.terminate(this.guest!);
  }

  #type(keys: Buffer): void {
    this.#keys.push(keys);
    if (this.isSeated && !this.#isTyping) this.#scope.run(this.#passKeys());
  }

  async #passKeys(): Promise<void> {
    this.#isTyping = true;
    while (this.#keys.bytes > 0 && this.isSeated) {
      const keys = Buffer.concat(this.#keys.takeAll());
      await this.#table.type(this, keys);
      this.#stream.send({ type: 'typed', bytes: keys.length });
    }
    this.#isTyping = false;
  }

  /** Output, or something that is shown in order with it. */
  show(content: Uint8Array | Shown): void {
    if (this.#isLive) {
      this.#write(content);
      if (this.#unseen > MAX_BEHIND_BYTES || this.#allowance.bytes <= 0) this.send({ type: 'overflow' });
    } else if (this.#later) {
      // Its memory may be freed once the owner has it.
      this.#later.push(content instanceof Uint8Array ? Buffer.from(content) : content);
      this.#laterBytes += FRAME_OVERHEAD_BYTES + (content instanceof Uint8Array ? content.length : 0);
      if (this.#laterBytes > MAX_BEHIND_BYTES) this.send({ type: 'overflow' });
    }
  }

  #write(content: Uint8Array | Shown): void {
    const weight = content instanceof Uint8Array ? this.#stream.sendPayload(content) : this.#stream.send(content);
    const { bytes, at } = this.#allowance;
    const now = performance.now();
    const left = Math.min(bytes + (now - at) * FLOOD.bytesPerMs, FLOOD.burstBytes) - weight;
    this.#allowance = { bytes: Math.max(left, 0), at: now };
    this.#unseen += weight;
  }

  admit(guest: Guest): void {
    this.guest = guest;
    const admitting = this.#table.admit(guest).then(
      () => this.send({ type: 'admitted' }),
      (error) => this.send({ type: 'putOut', reason: refusalOf(error).message }),
    );
    this.#scope.run(admitting);
  }

  draw(): void {
    const later: (Uint8Array | Shown)[] = (this.#later = []);
    const { status } = this.#table;
    this.#laterBytes = 0;
    // The guest counts from its answer to `skip`.
    if (this.#hasSkipped) this.#unseen = 0;
    const drawing = this.#table.screen().then((frames) => {
      if (this.#later !== later) return;
      const [size, ...rest] = frames;
      const sized = (frame: TerminalFrame | undefined): Shown => ({
        type: 'status',
        status: frame?.type === 'resize' ? { ...status, cols: frame.cols, rows: frame.rows } : status,
      });
      this.#write(sized(size));
      this.#write({ type: 'redraw' });
      for (const frame of rest) this.#write(frame.type === 'output' ? frame.data : sized(frame));
      if (this.#hasSkipped) this.#write({ type: 'notice', text: 'the output was too fast, so some of it was skipped' });
      this.#hasSkipped = false;
      for (const content of later) this.#write(content);
      this.send({ type: 'drawn' });
    });
    this.#scope.run(drawing);
  }

  goLive(): void {
    this.#isLive = true;
    if (this.isSeated) return;
    this.isSeated = true;
    this.#table.seated(this);
    this.#scope.run(this.#passKeys());
  }

  hold(): void {
    this.#isLive = false;
    this.#later = undefined;
  }

  skip(): void {
    this.#hasSkipped = true;
    this.#stream.send({ type: 'skip' });
  }

  part(reason: string, isPutOut: boolean): void {
    this.#stream.send({ type: 'end', reason, isPutOut });
    this.#leave(reason);
  }

  close(): void {
    this.#stream.close();
    this.#leave(LEFT);
  }

  #leave(reason: string): void {
    if (this.#hasLeft) return;
    this.#hasLeft = true;
    this.isSeated = false;
    this.#scope.worker.clock.clearTimeout(this.#silence);
    this.#table.left(this, reason);
  }
}
