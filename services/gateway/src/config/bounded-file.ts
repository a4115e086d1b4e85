import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';

/** A file that the configuration names. It rejects for a longer one, of which it reads no more than the limit. */
export async function readBoundedFile(file: string, maxBytes: number): Promise<Buffer> {
  const bytes = await buffer(createReadStream(file, { end: maxBytes }));
  if (bytes.length > maxBytes) throw new Error(`it has over ${maxBytes} bytes`);
  return bytes;
}
