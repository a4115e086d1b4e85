import { readClientHello } from './tls-server-name.ts';

export interface SniffedProtocol {
  protocol: 'ssh' | 'tls' | 'http' | 'postgresql' | 'mysql';
  /** The name that a TLS client asked for. */
  serverName?: string;
}

/** Kept of one direction while it is undecided. It holds the largest TLS record. */
const MAX_SNIFFED_BYTES = 17 * 1024;
/** Bounds the copying that a peer can cause by sending its first bytes one at a time. */
const MAX_SNIFFED_PIECES = 4096;
/** Every signature is decided within this many bytes. */
const SIGNATURE_BYTES = 24;

/** The first bytes, read as Latin-1. Each matches on the shortest prefix that tells, whichever side sent it. */
const SIGNATURES: [SniffedProtocol['protocol'], RegExp][] = [
  ['ssh', /^SSH-[12]\./],
  ['tls', /^\x16\x03[\0-\x04][\0-\x40].\x01/s],
  [
    'http',
    /^((GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|TRACE) (\/|\*|http)|CONNECT [\w[]|PRI \* HTTP\/2|HTTP\/1\.[01] )/,
  ],
  // A start-up message of protocol 3, or the request to cancel, for TLS or for GSSAPI that stands in for one.
  ['postgresql', /^\0\0..(\0\x03\0[\0-\x0f]|\x04\xd2\x16[\x2e-\x30])/s],
  // Packet 0 of the server: a greeting of protocol 10 with its version, or the error for a host that it refuses.
  ['mysql', /^.[\0\x01]\0\0(\x0a\d{1,2}\.\d|\xff[\x10\x69\x6a]\x04)/s],
];

interface Direction {
  /** As Latin-1. A small Buffer would keep a whole slab of Node's pool alive for as long as the tunnel is quiet. */
  seen: string;
  pieces: number;
}

/** Judges what a tunnel carries from its first bytes. It only looks: the caller forwards them as they come. */
export class ProtocolSniffer {
  #input: Direction | undefined = { seen: '', pieces: 0 };
  #output: Direction | undefined = { seen: '', pieces: 0 };
  #result: SniffedProtocol | undefined;

  /** The judgement so far, or `undefined` for none of the known protocols. */
  get result(): SniffedProtocol | undefined {
    return this.#result;
  }

  /** No more bytes will change the result. */
  get done(): boolean {
    return this.#input === undefined && this.#output === undefined;
  }

  /** Bytes from the user. */
  input(bytes: Buffer): void {
    if (this.#input) this.#input = this.#look(this.#input, bytes);
  }

  /** Bytes to the user. */
  output(bytes: Buffer): void {
    if (this.#output) this.#output = this.#look(this.#output, bytes);
  }

  /** Gives the direction back for as long as it has more to tell. */
  #look(direction: Direction, bytes: Buffer): Direction | undefined {
    const seen = direction.seen + bytes.toString('latin1', 0, MAX_SNIFFED_BYTES - direction.seen.length);
    const pieces = direction.pieces + 1;
    const more = seen.length < MAX_SNIFFED_BYTES && pieces < MAX_SNIFFED_PIECES ? { seen, pieces } : undefined;
    const start = seen.slice(0, SIGNATURE_BYTES);
    const protocol = SIGNATURES.find(([, signature]) => signature.test(start))?.[0];
    if (protocol === undefined) return seen.length < SIGNATURE_BYTES ? more : undefined;

    this.#input = this.#output = undefined;
    this.#result = { protocol };
    if (protocol !== 'tls') return undefined;
    const hello = readClientHello(Buffer.from(seen, 'latin1'));
    if (hello?.serverName !== undefined) this.#result.serverName = hello.serverName;
    return hello ? undefined : more;
  }
}
