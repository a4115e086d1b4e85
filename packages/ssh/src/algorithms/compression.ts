import type { Transform } from 'node:stream';
import { constants, createDeflate, createInflate } from 'node:zlib';
import { ProtocolError, SshError } from '../errors.ts';
import { defineCompression } from './define.ts';
import { NODE } from './providers.ts';
import type { CompressionAlgorithm, Compressor } from './types.ts';

/**
 * node:zlib has no public way to flush a lasting stream synchronously, so this is the call behind its own
 * `deflateSync`. The compression tests fail if it changes.
 */
interface ZlibInternals {
  readonly _handle?: {
    writeSync?(flush: number, from: Buffer, at: number, length: number, to: Buffer, toAt: number, room: number): void;
  } | null;
  /** After a call: the room left in the output, then the input left unread. */
  readonly _writeState?: Uint32Array;
}

/** Holds a full data packet, so that one call is the rule. It is also the most by which inflation passes its cap. */
const STEP_BYTES = 36 * 1024;
/** The stream's own output buffer is never used. */
const STREAM_OPTIONS = { chunkSize: constants.Z_MIN_CHUNK };

/** Shared by every stream of this thread; what it holds is copied out before `process` returns. */
let step: Buffer | undefined;

function compressionError(code: string, message: string): ProtocolError {
  return new ProtocolError(code, message, 'compression-error');
}

class ZlibStream implements Compressor {
  readonly #stream: Transform & ZlibInternals;
  readonly #maxLength: number;

  constructor(stream: Transform, maxLength: number) {
    // `process` throws the error; the event that follows a tick later would otherwise end the program.
    this.#stream = stream.on('error', () => {});
    this.#maxLength = maxLength;
  }

  process(payload: Buffer): Buffer {
    try {
      return this.#run(payload);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    this.#stream.destroy();
  }

  #run(payload: Buffer): Buffer {
    // A native call on a closed handle aborts the process.
    if (this.#stream.destroyed) throw new SshError('COMPRESSOR_CLOSED', 'local', 'The zlib stream is closed');
    const { _handle: handle, _writeState: state } = this.#stream;
    if (!handle?.writeSync || !state) {
      throw new SshError('UNSUPPORTED', 'local', `zlib compression does not work on Node ${process.version}`);
    }
    step ??= Buffer.allocUnsafeSlow(STEP_BYTES);
    const pieces: Buffer[] = [];
    let unread = payload.length;
    let total = 0;
    let room = 0;
    while (room === 0) {
      handle.writeSync(constants.Z_PARTIAL_FLUSH, payload, payload.length - unread, unread, step, 0, STEP_BYTES);
      const { errored } = this.#stream;
      if (errored) throw compressionError('BAD_COMPRESSION', `A packet does not inflate: ${errored.message}`);
      room = state[0] as number;
      unread = state[1] as number;
      total += STEP_BYTES - room;
      if (total > this.#maxLength) {
        throw compressionError('INFLATED_TOO_LARGE', `A packet inflates to over ${this.#maxLength} bytes`);
      }
      pieces.push(Buffer.from(step.subarray(0, STEP_BYTES - room)));
    }
    if (unread > 0) throw compressionError('BAD_COMPRESSION', 'Data follows the end of the zlib stream');
    return pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces, total);
  }
}

const copier: Compressor = { process: (payload) => Buffer.from(payload), close() {} };

export function compressionAlgorithms(): CompressionAlgorithm[] {
  const zlib = {
    ...NODE,
    speed: 3,
    deflater: () => new ZlibStream(createDeflate(STREAM_OPTIONS), Infinity),
    inflater: (maxLength: number) => new ZlibStream(createInflate(STREAM_OPTIONS), maxLength),
  };
  return [
    defineCompression({
      ...NODE,
      name: 'none',
      safety: 99,
      speed: 999,
      variant: 'no compression',
      starts: 'never',
      deflater: () => copier,
      inflater: () => copier,
    }),
    defineCompression({ ...zlib, name: 'zlib@openssh.com', safety: 70, variant: 'after login', starts: 'after-auth' }),
    // Weak, because it lets anyone who can connect reach the inflater and hold its memory.
    defineCompression({ ...zlib, name: 'zlib', safety: 25, variant: 'before login too', starts: 'with-keys' }),
  ];
}
