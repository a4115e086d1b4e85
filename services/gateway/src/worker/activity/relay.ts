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
  /** While this holds, it gets data even though the other end has closed. */
  listens?(): boolean;
}

/** Receives from one end, and lets it send more only as the other end takes what came. */
export class Side implements ChannelReceiver {
  isClosed = false;
  readonly #end: End;
  readonly #passage: Passage;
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

  data(data: Buffer, isStderr: boolean): void {
    this.#owed += data.length;
    if (!this.#other.isClosed || this.#passage.listens?.()) this.#passage.data(data, isStderr);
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

/**
 * Carries a forward between the user's channel and its far end, and finishes the activity. `address` is what was
 * dialled. Resolves when both ends have closed.
 */
export function relay(activity: Activity, near: Channel, far: End, address?: string): Promise<void> {
  const sniffer = activity.kind === 'forward' ? new ProtocolSniffer() : undefined;
  activity.channel = near;
  activity.sniffer = sniffer;
  return new Promise((resolve) => {
    let ending: string | undefined;
    const finish = (reason: string): void => {
      activity.finish(address === undefined ? { reason } : { reason, address });
      resolve();
    };
    const passage = (from: End, to: End, who: string): Passage => ({
      data(data) {
        if (from === near) {
          activity.count(data.length, 0);
          sniffer?.input(data);
        } else {
          activity.count(0, data.length);
          sniffer?.output(data);
        }
        to.send(data, false, from.custody ?? 'given');
      },
      eof() {
        ending ??= `closed by ${who}`;
        to.eof();
      },
      request: (request) => request.reply(false),
      close(error) {
        ending ??= error ? (activity.leg.closeReason ?? `the connection to ${who} ended`) : `closed by ${who}`;
        if (activity.draining) return finish(ending);
        activity.draining = true;
        to.close();
      },
    });
    const sides = Side.pair(near, passage(near, far, 'the user'), far, passage(far, near, 'the other end'));
    activity.onStop((reason) => {
      near.abort();
      far.abort();
      finish(reason);
    });
    near.receive(sides[0]);
    far.receive(sides[1]);
  });
}
