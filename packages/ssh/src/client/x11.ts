import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { payloads } from '../channel/payloads.ts';
import { SshError } from '../errors.ts';
import { type Endpoint, checkEndpoint, dialSocket, splice } from './dial.ts';
import type { Invitations } from './invitations.ts';
import { readExactly } from './read-exactly.ts';

export interface X11Options {
  /** The local X server: `{ path: '/tmp/.X11-unix/X0' }` for display 0. */
  readonly display: Endpoint;
  /** Its MIT-MAGIC-COOKIE-1 in hex, as `xauth list` prints it. It never leaves this machine. */
  readonly cookie?: string;
  readonly screen?: number;
}

const PROTOCOL = 'MIT-MAGIC-COOKIE-1';
const COOKIE_BYTES = 16;
/** An X11 connection opens with: byte order, version, the lengths of a protocol name and of its data, then both. */
const HEAD_BYTES = 12;
const NAME_LENGTH_AT = 6;
const DATA_LENGTH_AT = 8;
const BIG_ENDIAN = 0x42;
/** The name is padded to a multiple of four bytes. */
const NAME = Buffer.from(`${PROTOCOL}\0\0`);

/** Reaches the display only for a program that shows a stand-in cookie, and swaps that for the real one. */
async function carry(stream: Duplex, displays: ReadonlyMap<string, X11Options>): Promise<void> {
  const head = Buffer.from(await readExactly(stream, HEAD_BYTES));
  const lengthAt = (at: number): number => (head[0] === BIG_ENDIAN ? head.readUInt16BE(at) : head.readUInt16LE(at));
  if (lengthAt(NAME_LENGTH_AT) !== PROTOCOL.length || lengthAt(DATA_LENGTH_AT) !== COOKIE_BYTES) {
    return void stream.destroy();
  }
  const proof = await readExactly(stream, NAME.length + COOKIE_BYTES);
  const forward = displays.get(proof.toString('hex', NAME.length));
  if (!forward) return void stream.destroy();
  const socket = await dialSocket(forward.display);
  if (forward.cookie) socket.write(Buffer.concat([head, NAME, Buffer.from(forward.cookie, 'hex')]));
  else socket.write(head.fill(0, NAME_LENGTH_AT));
  splice(socket, stream);
}

/** RFC 4254 §6.3. Gives the data of the `x11-req`, and the function that ends the forward. */
export function inviteX11(invitations: Invitations, options: X11Options): { data: Buffer; withdraw(): void } {
  const { cookie, screen = 0 } = options;
  if (cookie !== undefined && !/^[\da-f]{32}$/i.test(cookie)) {
    throw new SshError('INVALID_ARGUMENT', 'caller', 'An X11 cookie has 32 hex digits');
  }
  const standIn = randomBytes(COOKIE_BYTES).toString('hex');
  const data = payloads['x11-req'].encode({ singleConnection: false, protocol: PROTOCOL, cookie: standIn, screen });
  invitations.displays.set(standIn, { display: checkEndpoint(options.display, 'dial'), cookie });
  const withdraw = invitations.add((open) => {
    if (open.type !== 'x11') return false;
    const stream = open.accept().stream();
    carry(stream, invitations.displays).catch(() => stream.destroy());
    return true;
  });
  return {
    data,
    withdraw() {
      withdraw();
      invitations.displays.delete(standIn);
    },
  };
}
