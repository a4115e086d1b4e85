/** Smaller buffers cost the garbage collector less than a call would. */
const MIN_RELEASED_BYTES = 4096;
/** What a packet's memory holds besides its data: headers, padding, a tag. A slice of Buffer's pool leaves more. */
const MAX_SLACK_BYTES = 512;

/**
 * Frees at once the memory behind a piece of a sealer's output, or behind an opened packet, whose data the view must
 * cover. Every view of that memory becomes empty, so call it only as the sole owner, and for written data only after
 * the socket's write callback. It does nothing to small buffers, to slices of larger ones, or on Node 20.
 *
 * node:crypto returns new memory for each packet. Left to the collector, that forces a full collection about every
 * 50 MB and keeps the cache cold, which costs more than AES-GCM itself.
 */
export function releasePacket(view: Uint8Array): void {
  if (view.length < MIN_RELEASED_BYTES) return;
  const memory = view.buffer as ArrayBuffer;
  if (memory.byteLength - view.length <= MAX_SLACK_BYTES) memory.transfer?.(0);
}
