import { type Socket, SocketAddress, isIPv4, isIPv6 } from 'node:net';

/** What a load balancer put before the client's first byte. */
export interface ProxyHeader {
  /** How many bytes the header takes. What follows is the client's. */
  length: number;
  /** Absent for LOCAL and UNKNOWN, and for transports other than TCP: the socket's own peer stands. */
  source?: { address: string; port: number };
}

export class ProxyHeaderError extends Error {
  readonly code = 'PROXY_HEADER';
  override readonly name = 'ProxyHeaderError';
}

/** Version 2 allows 64 KiB, of which balancers use a few hundred bytes. This is buffered before any admission check. */
export const MAX_PROXY_HEADER_BYTES = 4096;

const V1_SIGNATURE = Buffer.from('PROXY ');
const V1_MAX_BYTES = 107;
const V1_TCP = /^PROXY TCP([46]) ([\da-fA-F:.]+) ([\da-fA-F:.]+) (0|[1-9]\d{0,4}) (0|[1-9]\d{0,4})\r\n$/;
const V1_UNKNOWN = /^PROXY UNKNOWN( [^\r\n]*)?\r\n$/;
const MAX_PORT = 65_535;

const V2_SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED_BYTES = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
/** The length of one address, by the byte for family and transport. */
const V2_TCP_ADDRESS_BYTES: Record<number, number> = { 0x11: 4, 0x21: 16 };
/** Unspecified, UDP and Unix sockets. */
const V2_OTHER_FAMILIES = new Set([0x00, 0x12, 0x22, 0x31, 0x32]);

function invalid(what: string): ProxyHeaderError {
  return new ProxyHeaderError(`The PROXY header is not valid: ${what}`);
}

/** One spelling for each address, as sockets give it, so that limits and the audit count a source once. */
function canonicalIPv6(address: string): string {
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

function parseV1(data: Buffer): ProxyHeader | undefined {
  const length = data.subarray(0, V1_MAX_BYTES).indexOf('\n') + 1;
  if (length === 0) {
    if (data.length < V1_MAX_BYTES) return undefined;
    throw invalid(`its line is over ${V1_MAX_BYTES} bytes`);
  }
  const line = data.toString('latin1', 0, length);
  if (V1_UNKNOWN.test(line)) return { length };
  const [, family, source = '', destination = '', port, destinationPort] = V1_TCP.exec(line) ?? [];
  if (family === undefined) throw invalid('its line is not "PROXY TCP4|TCP6 source destination port port"');
  const isAddress = family === '4' ? isIPv4 : isIPv6;
  if (!isAddress(source) || !isAddress(destination)) throw invalid(`an address is not IPv${family}`);
  if (Number(port) > MAX_PORT || Number(destinationPort) > MAX_PORT) throw invalid(`a port is over ${MAX_PORT}`);
  return { length, source: { address: family === '4' ? source : canonicalIPv6(source), port: Number(port) } };
}

function parseV2(data: Buffer): ProxyHeader | undefined {
  if (data.length < V2_FIXED_BYTES) return undefined;
  const command = data.readUInt8(12);
  const family = data.readUInt8(13);
  const length = V2_FIXED_BYTES + data.readUInt16BE(14);
  if (command !== V2_LOCAL && command !== V2_PROXY) throw invalid('its version or command is unknown');
  if (length > MAX_PROXY_HEADER_BYTES)
    throw invalid(`it has ${length} bytes, and the limit is ${MAX_PROXY_HEADER_BYTES}`);
  if (data.length < length) return undefined;
  if (command === V2_LOCAL || V2_OTHER_FAMILIES.has(family)) return { length };

  const size = V2_TCP_ADDRESS_BYTES[family];
  if (size === undefined) throw invalid('its address family is unknown');
  const portsAt = V2_FIXED_BYTES + 2 * size;
  if (length < portsAt + 4) throw invalid('it is too short for its addresses');
  const bytes = data.subarray(V2_FIXED_BYTES, V2_FIXED_BYTES + size);
  const address = size === 4 ? bytes.join('.') : canonicalIPv6(bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
  return { length, source: { address, port: data.readUInt16BE(portsAt) } };
}

function beginsLike(data: Buffer, signature: Buffer): boolean {
  return data.subarray(0, signature.length).equals(signature.subarray(0, data.length));
}

/**
 * Reads a PROXY protocol header, version 1 or 2, from all the bytes received so far. Gives `undefined` while it needs
 * more, and throws `ProxyHeaderError` when they cannot be one.
 */
export function parseProxyHeader(data: Buffer): ProxyHeader | undefined {
  if (beginsLike(data, V2_SIGNATURE)) return parseV2(data);
  if (beginsLike(data, V1_SIGNATURE)) return parseV1(data);
  throw new ProxyHeaderError('The connection did not begin with a PROXY header: is the load balancer set to send one?');
}

/** Takes the header off a socket and gives its source. The socket is left paused, with what followed the header. */
export function readProxyHeader(socket: Socket): Promise<ProxyHeader['source']> {
  return new Promise((resolve, reject) => {
    let seen = Buffer.alloc(0);
    const stop = (): Socket => socket.pause().off('data', take).off('end', ended).off('close', ended);
    const ended = (): void => {
      stop();
      reject(new ProxyHeaderError('The connection ended before its PROXY header did'));
    };
    const take = (chunk: Buffer): void => {
      seen = Buffer.concat([seen, chunk]);
      try {
        const header = parseProxyHeader(seen);
        if (!header) return;
        stop().unshift(seen.subarray(header.length));
        resolve(header.source);
      } catch (error) {
        stop();
        reject(error);
      }
    };
    socket.on('data', take).on('end', ended).on('close', ended).resume();
  });
}
