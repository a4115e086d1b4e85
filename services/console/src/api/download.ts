import { bytes } from '../ui/format.ts';

/** A download needs the token, so it passes through the page's memory. */
const MAX_DOWNLOAD_BYTES = 512 * 1024 * 1024;
const KEEP_URL_MS = 60_000;

/** The body up to the first piece that passes `limit`, and whether that was all of it. */
export async function readUpTo(
  response: Response,
  limit: number,
  onProgress?: (received: number) => void,
): Promise<{ blob: Blob; whole: boolean }> {
  const reader = response.body!.getReader();
  const pieces: BlobPart[] = [];
  let received = 0;
  while (received <= limit) {
    const { done, value } = await reader.read().catch((cause: unknown) => {
      throw new Error('The transfer broke off before its end, so nothing was kept.', { cause });
    });
    if (done) return { blob: new Blob(pieces), whole: true };
    pieces.push(value);
    received += value.length;
    onProgress?.(received);
  }
  await reader.cancel();
  return { blob: new Blob(pieces), whole: false };
}

export function saveBlob(name: string, blob: Blob): void {
  const href = URL.createObjectURL(new Blob([blob], { type: 'application/octet-stream' }));
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_URL_MS);
}

/** Saves all of the body or nothing. */
export async function saveResponse(
  name: string,
  response: Response,
  onProgress: (received: number) => void,
): Promise<void> {
  const { blob, whole } = await readUpTo(response, MAX_DOWNLOAD_BYTES, onProgress);
  if (!whole) throw new Error(`${name} is over ${bytes(MAX_DOWNLOAD_BYTES)}. Fetch it with the sallyport command.`);
  saveBlob(name, blob);
}
