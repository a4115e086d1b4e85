import { Duplex } from 'node:stream';

/** A client takes each piece in one go, so this bounds how long it holds the thread, even for packets of one byte. */
const PIECE_BYTES = 16 * 1024;

/** One end of a stream in memory. */
class End extends Duplex {
  other!: End;
  #whenRead: (() => void) | undefined;

  override _read(): void {
    const callback = this.#whenRead;
    this.#whenRead = undefined;
    callback?.();
  }

  override _write(chunk: Buffer, _encoding: string, callback: () => void): void {
    const { other } = this;
    let hasRoom = true;
    for (let at = 0; at < chunk.length; at += PIECE_BYTES) hasRoom = other.push(chunk.subarray(at, at + PIECE_BYTES));
    if (hasRoom) callback();
    else other.#whenRead = callback;
  }

  override _final(callback: () => void): void {
    this.other.push(null);
    callback();
  }
}

/** The ends for the portal's client and for the gateway. */
export function sessionPipe(): [ours: Duplex, theirs: Duplex] {
  const [ours, theirs] = [new End(), new End()];
  ours.other = theirs;
  theirs.other = ours;
  ours.once('close', () => theirs.destroy());
  theirs.once('close', () => ours.writableFinished || theirs.writableFinished || ours.destroy());
  return [ours, theirs];
}
