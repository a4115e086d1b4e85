// Files that the operator names. `-` is standard input.
import { randomBytes } from 'node:crypto';
import { createReadStream, existsSync } from 'node:fs';
import { link, open, rename, rm } from 'node:fs/promises';
import { CommandError, causeOf, usageError } from './errors.ts';

/** Above the largest policy or known_hosts file that is accepted. */
const MAX_INPUT_BYTES = 128 * 1024 * 1024;
/** Above the longest event, piece of a recording or frame of a terminal. */
export const MAX_LINE_LENGTH = 32 * 1024 * 1024;

export function inputName(file: string): string {
  return file === '-' ? 'standard input' : file;
}

export async function* readChunks(file: string): AsyncGenerator<Buffer> {
  if (file === '-' && process.stdin.isTTY) throw usageError('"-" reads standard input, and nothing is piped in');
  try {
    yield* file === '-' ? process.stdin : createReadStream(file);
  } catch (cause) {
    throw new CommandError(`cannot read ${inputName(file)}: ${causeOf(cause)}`, { cause });
  }
}

export async function gather(chunks: AsyncIterable<Buffer>, name: string): Promise<Buffer> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > MAX_INPUT_BYTES) throw new CommandError(`${name} is larger than ${MAX_INPUT_BYTES / 2 ** 20} MiB`);
    parts.push(chunk);
  }
  return Buffer.concat(parts);
}

export function readInput(file: string): Promise<Buffer> {
  return gather(readChunks(file), inputName(file));
}

/** Splits UTF-8 at line feeds alone, and gives the lines without their ends. */
export async function* linesOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let rest = '';
  for await (const chunk of chunks) {
    const lines = decoder.decode(chunk, { stream: true }).split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop()!;
    if (rest.length > MAX_LINE_LENGTH) throw new CommandError(`a line has over ${MAX_LINE_LENGTH} characters`);
    for (const line of lines) yield line.endsWith('\r') ? line.slice(0, -1) : line;
  }
  rest += decoder.decode();
  if (rest !== '') yield rest;
}

export function refuseExisting(file: string): void {
  if (!existsSync(file)) return;
  throw new CommandError(`${file} exists already`, { exit: 'conflict', hint: 'Choose another name, or add --force.' });
}

/** Writes a file of mode 0600 that appears whole or not at all. */
export async function writeWhole(
  file: string,
  content: string | AsyncIterable<string | Uint8Array>,
  { force = false }: { force?: boolean | undefined } = {},
): Promise<void> {
  if (!force) refuseExisting(file);
  const partial = `${file}.${randomBytes(4).toString('hex')}.partial`;
  try {
    await using handle = await open(partial, 'wx', 0o600);
    await handle.writeFile(content as string);
    await handle.sync();
    // A link cannot replace a file that has appeared meanwhile, but some file systems have none.
    if (force) await rename(partial, file);
    else await link(partial, file).catch(() => (refuseExisting(file), rename(partial, file)));
  } catch (cause) {
    if (cause instanceof CommandError) throw cause;
    throw new CommandError(`cannot write ${file}: ${causeOf(cause)}`, { cause });
  } finally {
    await rm(partial, { force: true });
  }
}
