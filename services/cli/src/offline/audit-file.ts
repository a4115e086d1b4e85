import { type Checkpoint, type Verdict, VerifyingKey, parseCheckpoint, verifyExport } from '@sallyport/audit';
import { CommandError, causeOf, usageError } from '../errors.ts';
import { inputName, linesOf, readChunks, readInput } from '../files.ts';
import { Progress } from '../terminal/output.ts';
import { formatBytes } from '../terminal/units.ts';

async function parseFile<Value>(file: string, parse: (text: string) => Value): Promise<Value> {
  const text = new TextDecoder().decode(await readInput(file)).trim();
  try {
    return parse(text);
  } catch (cause) {
    throw new CommandError(`${inputName(file)}: ${causeOf(cause)}`, { cause });
  }
}

export function readCheckpoint(file: string): Promise<Checkpoint> {
  return parseFile(file, parseCheckpoint);
}

function checkedKey(line: string): string {
  // It throws on any other line.
  void new VerifyingKey(line);
  return line;
}

/** `key` is the key's line, or a file that holds it. */
export async function readAuditKey(key: string): Promise<string> {
  if (!key.startsWith('ssh-ed25519 ')) return parseFile(key, checkedKey);
  try {
    return checkedKey(key);
  } catch (cause) {
    throw usageError(causeOf(cause));
  }
}

export async function verifyFile(file: string, publicKey: string, checkpoint?: Checkpoint): Promise<Verdict> {
  using progress = new Progress();
  async function* watched(): AsyncGenerator<Buffer> {
    let bytes = 0;
    for await (const chunk of readChunks(file)) {
      bytes += chunk.length;
      progress.update(() => `Checked ${formatBytes(bytes)}`);
      yield chunk;
    }
  }
  return await verifyExport(linesOf(watched()), { publicKey, checkpoint });
}
