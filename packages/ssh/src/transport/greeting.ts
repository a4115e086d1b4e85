import { ProtocolError, SshError, printable } from '../errors.ts';
import type { Input } from './input.ts';

/** RFC 4253 §4.2, with the line ending. */
const MAX_VERSION_BYTES = 255;
/** What OpenSSH allows a server to say before its version. */
const MAX_EARLIER_LINES = 1024;
const MAX_EARLIER_LINE_BYTES = 8192;

export function versionLine(software: string): string {
  const line = `SSH-2.0-${software}`;
  if (!/^[!-~][ -~]*$/.test(software) || line.length + 2 > MAX_VERSION_BYTES) {
    throw new SshError('INVALID_OPTION', 'caller', 'The software version must be one short line of printable ASCII');
  }
  return line;
}

function notSsh(why: string): ProtocolError {
  return new ProtocolError('NOT_SSH', `The peer does not speak SSH-2: ${why}`, 'version-not-supported');
}

/** Finds the peer's version line. Only a server may send other lines first. */
export class GreetingReader {
  readonly #onLine: (line: string) => void;
  #linesLeft: number;

  /** `onLine` gets each line as text, the version too. */
  constructor(peerIsServer: boolean, onLine: (line: string) => void = () => undefined) {
    this.#onLine = onLine;
    this.#linesLeft = peerIsServer ? MAX_EARLIER_LINES : 0;
  }

  /** The line without its ending, one character to a byte, or undefined until it has arrived. */
  read(input: Input): string | undefined {
    for (;;) {
      const limit = this.#linesLeft > 0 ? MAX_EARLIER_LINE_BYTES : MAX_VERSION_BYTES;
      const data = input.peek(Math.min(input.length, limit))!;
      const end = data.indexOf('\n');
      const line = data.toString('latin1', 0, end < 0 ? data.length : end).replace(/\r$/, '');
      if (this.#linesLeft === 0 && !'SSH-'.startsWith(line.slice(0, 4)))
        throw notSsh(`it sent "${printable(line, 40)}"`);
      if (end < 0) {
        if (data.length === limit) throw notSsh(`a line has over ${limit} bytes`);
        return undefined;
      }
      this.#onLine(data.toString('utf8', 0, end).replace(/\r$/, ''));
      input.skip(end + 1);
      if (!line.startsWith('SSH-') && this.#linesLeft-- > 0) continue;
      if (end >= MAX_VERSION_BYTES) throw notSsh(`its version has over ${MAX_VERSION_BYTES} bytes`);
      if (!/^SSH-(2\.0|1\.99)-[^\0]*$/.test(line)) throw notSsh(`its version is "${printable(line, 40)}"`);
      return line;
    }
  }

  /** A server that turns us away may not end its last line. */
  end(input: Input): void {
    if (input.length > 0) this.#onLine(input.peek(input.length)!.toString());
  }
}
