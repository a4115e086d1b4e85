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
