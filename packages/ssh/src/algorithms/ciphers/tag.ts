import { timingSafeEqual } from 'node:crypto';
import { ProtocolError } from '../../errors.ts';

export const LENGTH_BYTES = 4;

export function corruptPacket(): ProtocolError {
  return new ProtocolError('BAD_MAC', 'A packet failed its integrity check: it was changed on the way', 'mac-error');
}

export function checkTag(expected: Uint8Array, received: Uint8Array): void {
  if (expected.length !== received.length || !timingSafeEqual(expected, received)) throw corruptPacket();
}

/** A packet's four length bytes, in fresh memory. */
export function copyOfLength(packet: Buffer): Buffer {
  const length = Buffer.allocUnsafe(LENGTH_BYTES);
  length.writeInt32BE(packet.readInt32BE(0));
  return length;
}
