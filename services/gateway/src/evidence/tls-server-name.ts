const HANDSHAKE_RECORD = 22;
const RECORD_HEADER_BYTES = 5;
const HANDSHAKE_HEADER_BYTES = 4;
/** The legacy version and the random value. */
const HELLO_FIXED_BYTES = 34;
const SERVER_NAME_EXTENSION = 0;
const HOST_NAME = /^[\w.:-]{1,255}$/;
/** Bounds the work of reading a hello anew as each piece of it arrives. */
const MAX_RECORDS = 256;

/** The vector at `offset` whose length takes `width` bytes, and the offset after it. Empty where the data ends. */
function vector(data: Buffer, offset: number, width: number): [Buffer, number] {
  const start = offset + width;
  const end = start > data.length ? start : start + data.readUIntBE(offset, width);
  return [data.subarray(start, end > data.length ? start : end), end];
}

/** RFC 8446 §4.1.2 and RFC 6066 §3. */
function nameInHello(hello: Buffer): string | undefined {
  const [, afterSession] = vector(hello, HELLO_FIXED_BYTES, 1);
  const [, afterSuites] = vector(hello, afterSession, 2);
  const [, afterCompression] = vector(hello, afterSuites, 1);
  const [extensions] = vector(hello, afterCompression, 2);
  for (let offset = 0; offset + 4 <= extensions.length;) {
    const [body, next] = vector(extensions, offset + 2, 2);
    if (extensions.readUInt16BE(offset) === SERVER_NAME_EXTENSION) {
      const name = vector(body, 3, 2)[0].toString('latin1');
      return body[2] === 0 && HOST_NAME.test(name) ? name.toLowerCase() : undefined;
    }
    offset = next;
  }
  return undefined;
}

/** Reads a ClientHello that may span records. Gives `undefined` while it needs more bytes. */
export function readClientHello(data: Buffer): { serverName: string | undefined } | undefined {
  const fragments: Buffer[] = [];
  let have = 0;
  let wanted: number | undefined;
  for (let offset = 0; wanted === undefined || have < wanted;) {
    if (offset + RECORD_HEADER_BYTES > data.length) return undefined;
    if (data[offset] !== HANDSHAKE_RECORD || fragments.length === MAX_RECORDS) return { serverName: undefined };
    const [fragment, next] = vector(data, offset + 3, 2);
    if (next > data.length) return undefined;
    fragments.push(fragment);
    have += fragment.length;
    offset = next;
    if (wanted === undefined && have >= HANDSHAKE_HEADER_BYTES) {
      wanted = HANDSHAKE_HEADER_BYTES + Buffer.concat(fragments, HANDSHAKE_HEADER_BYTES).readUIntBE(1, 3);
    }
  }
  return { serverName: nameInHello(Buffer.concat(fragments).subarray(HANDSHAKE_HEADER_BYTES, wanted)) };
}
