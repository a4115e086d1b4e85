// Opens an encrypted export of a recording. It needs no gateway, configuration or token.
import { openExport, renderAsciicast } from '@sallyport/audit';
import { CommandError, causeOf, usageError } from '../errors.ts';
import { inputName, linesOf, readChunks, readInput } from '../files.ts';
import { inertText } from '../terminal/escape.ts';
import { note } from '../terminal/output.ts';

/** The export as asciicast. It fails at the first chunk that is not as it was exported. */
export async function* castOfExport(
  file: string,
  identity: string,
  options?: { forPlayer: boolean },
): AsyncGenerator<Buffer, void> {
  if (/^AGE-SECRET-KEY-/i.test(identity.trim())) {
    throw usageError('--identity takes the name of a file, and not the key itself');
  }
  if (file === '-' && identity === '-') throw usageError('only one of the export and the identity can be "-"');
  const identityFile = new TextDecoder().decode(await readInput(identity));
  try {
    const opened = await openExport(linesOf(readChunks(file)), identityFile);
    for await (const piece of renderAsciicast(opened.info, opened.chunks, options)) yield Buffer.from(piece);
    note(inertText(`The export of the recording ${opened.info.id} is whole. Its digest is ${opened.digest}.`));
  } catch (cause) {
    throw cause instanceof CommandError ? cause : new CommandError(`${inputName(file)}: ${causeOf(cause)}`, { cause });
  }
}
