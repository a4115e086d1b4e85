// Carries a long reply to a file or to standard output, in flat memory.
import { refuseExisting, writeWhole } from '../files.ts';
import type { Invocation } from '../invocation.ts';
import { inertText } from '../terminal/escape.ts';
import { Progress, writeRaw } from '../terminal/output.ts';
import { formatBytes } from '../terminal/units.ts';
import type { Query } from '../api/client.ts';

export interface Destination {
  /** Default, and with `-`: standard output. */
  output?: string | undefined;
  force?: boolean | undefined;
}

/** Gives the number of bytes. `content` starts on the first read, so a file that cannot be written costs nothing. */
export async function deliver(content: AsyncIterable<Buffer>, { output = '-', force }: Destination): Promise<number> {
  const toFile = output !== '-';
  using progress = new Progress({ resultsOnStdout: !toFile });
  let bytes = 0;
  async function* received(): AsyncGenerator<Buffer> {
    for await (const chunk of content) {
      bytes += chunk.length;
      progress.update(() => `Received ${formatBytes(bytes)}`);
      yield chunk;
    }
  }
  if (toFile) {
    await writeWhole(output, received(), { force });
    return bytes;
  }
  const decoder = new TextDecoder();
  for await (const chunk of received()) {
    await writeRaw(process.stdout.isTTY ? inertText(decoder.decode(chunk, { stream: true })) : chunk);
  }
  return bytes;
}

/** Gives the number of bytes. */
export async function download(
  run: Invocation,
  request: { method: string; path: string; query?: Query },
  destination: Destination,
): Promise<number> {
  const { output = '-', force } = destination;
  if (output !== '-' && !force) refuseExisting(output);
  const api = await run.api();
  async function* reply(): AsyncGenerator<Buffer> {
    yield* await api.stream(request.method, request.path, { query: request.query });
  }
  return deliver(reply(), destination);
}
