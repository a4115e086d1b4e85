import type { Channel, ChannelReceiver, Custody, IncomingRequest, SshError } from '@sallyport/ssh';
import { ProtocolSniffer } from '../../evidence/index.ts';
import type { Activity } from './activity.ts';

/** What the gateway may have said itself, such as refusals of SFTP requests, to a side that does not read. */
const MAX_OWN_BYTES = 1024 * 1024;

/** A channel, or a socket that acts as one. */
export type End = Pick<Channel, 'queuedBytes' | 'receive' | 'release' | 'send' | 'eof' | 'close' | 'abort'> & {
  /** What may be done with the buffers that it delivers. A channel's are given. */
  readonly custody?: Custody;
};

/** What to do with the events of one end. */
export interface Passage {
  data(data: Buffer, isStderr: boolean): void;
  eof(): void;
  request(request: IncomingRequest): void;
  close(error: SshError | undefined): void;
  /** While this holds, the end gets no window. Call `credit` when it stops holding. */
  congested?(): boolean;
  /** What it has received and not passed on yet. The end gets no window for that; call `credit` when it falls. */
  heldBytes?(): number;
  /** Gets the data that comes after the other end has closed. */
  lateData?(data: Buffer, isStderr: boolean): unknown;
}

const HALTED: Passage = { data() {}, eof() {}, request: ({ reply }) => reply(false), close() {} };

/** Receives from one end, and lets it send more only as the other end takes what came. */
export class Side implements ChannelReceiver {
  isClosed = false;
  readonly #end: End;
  #passage: Passage;
  #other!: Side;
  /** Received, and not yet given back as window. */
  #owed = 0;

  private constructor(end: End, passage: Passage) {
    this.#end = end;
    this.#passage = passage;
  }

  static pair(near: End, fromNear: Passage, far: End, fromFar: Passage): [near: Side, far: Side] {
    const sides: [Side, Side] = [new Side(near, fromNear), new Side(far, fromFar)];
    sides[0].#other = sides[1];
    sides[1].#other = sides[0];
    return sides;
  }

  /** From now on, nothing that the end sends goes anywhere. */
  halt(): void {
    this.#passage = HALTED;
  }

  data(data: Buffer, isStderr: boolean): void {
    this.#owed += data.length;
    if (this.#other.isClosed) this.#passage.lateData?.(data, isStderr);
    else this.#passage.data(data, isStderr);
    this.credit();
  }

  credit(): void {
    const other = this.#other;
    const free = this.#owed - other.#end.queuedBytes - (other.isClosed ? 0 : (this.#passage.heldBytes?.() ?? 0));
    if (free <= 0 || this.#end.queuedBytes > other.#owed + MAX_OWN_BYTES || this.#passage.congested?.()) return;
    this.#owed -= free;
    this.#end.release(free);
  }

  sent(): void {
    this.#other.credit();
    this.credit();
  }

  eof(): void {
    this.#passage.eof();
  }

  request(request: IncomingRequest): void {
    this.#passage.request(request);
  }

  close(error?: SshError): void {
    this.isClosed = true;
    this.#passage.close(error);
    // What waited for this end is gone, and the other must be able to finish sending.
    this.#other.credit();
  }
}

/** Passes the events of one end of a forward to the other. */
class Forwarding implements Passage {
  readonly #activity: Activity;
  readonly #who: 'the user' | 'the other end';
  readonly #custody: Custody;
  readonly #to: End;
  readonly #sniffer: ProtocolSniffer | undefined;

  constructor(activity: Activity, who: 'the user' | 'the other end', from: End, to: End, sniffer?: ProtocolSniffer) {
    this.#activity = activity;
    this.#who = who;
    this.#custody = from.custody ?? 'given';
    this.#to = to;
    this.#sniffer = sniffer;
  }

  data(data: Buffer): void {
    if (this.#who === 'the user') {
      this.#activity.count(data.length, 0);
      this.#sniffer?.input(data);
    } else {
      this.#activity.count(0, data.length);
      this.#sniffer?.output(data);
    }
    this.#to.send(data, false, this.#custody);
  }

  eof(): void {
    this.#activity.send({ type: 'note', reason: `closed by ${this.#who}` });
    this.#to.eof();
  }

  request({ reply }: IncomingRequest): void {
    reply(false);
  }

  close(error: SshError | undefined): void {
    const reason = error ? `the connection to ${this.#who} ended` : `closed by ${this.#who}`;
    this.#activity.send({ type: 'halfClosed', reason });
    this.#to.close();
  }
}

/** Carries a forward between the user's channel and its far end. `address` is what was dialled. Resolves when it ends. */
export function relay(activity: Activity, near: Channel, far: End, address?: string): Promise<void> {
  const sniffer = activity.kind === 'forward' ? new ProtocolSniffer() : undefined;
  const fromUser = new Forwarding(activity, 'the user', near, far, sniffer);
  const [nearSide, farSide] = Side.pair(
    near,
    fromUser,
    far,
    new Forwarding(activity, 'the other end', far, near, sniffer),
  );
  const finished = activity.run({
    channel: near,
    details: () => ({ ...sniffer?.result, ...(address !== undefined && { address }) }),
    abort() {
      nearSide.halt();
      farSide.halt();
      near.abort();
      far.abort();
    },
  });
  near.receive(nearSide);
  far.receive(farSide);
  return finished;
}
