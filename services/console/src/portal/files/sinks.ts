// Where a download's content goes. Neither kind shows a file of that content before `keep`.
import { saveBlob } from '../../api/download.ts';
import { bytes } from '../../ui/format.ts';
import type { Content } from './link.ts';

/** The most that the page holds, to save it as an ordinary download. */
export const MAX_HELD_BYTES = 1024 * 1024 * 1024;
/** A larger file goes straight to the disk, if the browser lets a page do that. */
export const STREAM_ABOVE_BYTES = 128 * 1024 * 1024;
/** Content leaves the page's own memory in blobs of this size, which a browser can move to its disk. */
const BLOB_BYTES = 4 * 1024 * 1024;
const MAX_NAME_LENGTH = 200;
/** What would hide a name's real ending, or is no part of a file name. */
const UNSAFE_IN_NAME = /[\p{Cc}\p{Cf}\p{Co}\u2028\u2029/\\:*?"<>|]/gu;

export interface Sink {
  write(content: Content): Promise<void> | void;
  keep(): Promise<void>;
  /** Gives what is left on this computer, if anything. */
  discard(): Promise<string | undefined>;
}

type PickedFile = FileSystemFileHandle & { remove?(): Promise<void> };
const browser = globalThis as { showSaveFilePicker?(options: { suggestedName: string }): Promise<PickedFile> };

export const canStream = (): boolean => browser.showSaveFilePicker !== undefined;
const localName = (name: string): string => name.replace(UNSAFE_IN_NAME, '_').slice(-MAX_NAME_LENGTH);

export function checkHeld(size: number): void {
  if (size <= MAX_HELD_BYTES) return;
  throw new Error(`This browser can download at most ${bytes(MAX_HELD_BYTES)}. Use Chrome or Edge over HTTPS, or sftp`);
}

export function heldSink(name: string): Sink {
  const blobs: Blob[] = [];
  const pieces: Content[] = [];
  let size = 0;
  return {
    write(content) {
      checkHeld((size += content.length));
      pieces.push(content);
      if (size >= (blobs.length + 1) * BLOB_BYTES) blobs.push(new Blob(pieces.splice(0)));
    },
    async keep() {
      const whole = new Blob([...blobs, ...pieces]);
      // A browser with no room for a blob says so only when the blob is read.
      await whole
        .slice(-1)
        .arrayBuffer()
        .catch((cause: unknown) => {
          throw new Error('The browser has no room for this file', { cause });
        });
      saveBlob(localName(name), whole);
    },
    discard: async () => undefined,
  };
}

/** Call it from a click. The browser writes to a temporary file, which `keep` renames. */
export async function pickedSink(name: string): Promise<Sink> {
  const file = await browser.showSaveFilePicker!({ suggestedName: localName(name) });
  const stream = await file.createWritable();
  return {
    write: (content) => stream.write(content),
    keep: () => stream.close(),
    async discard() {
      try {
        await stream.abort();
        // The dialog makes an empty file. One with content is the person's own.
        if ((await file.getFile()).size === 0) await file.remove!();
        return undefined;
      } catch {
        return `An empty file ${file.name} may be left on this computer`;
      }
    },
  };
}
