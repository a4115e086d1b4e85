import { FrameRedactor, Redactor } from '../../src/redaction/index.ts';

/**
 * Passes packets through a redactor. With `everyMs`, they come that far apart and the redactor is asked to release
 * after each, as the recorder's timer does.
 */
export function recorded(packets, { kind = 'output', cols, everyMs, redactor = new Redactor() } = {}) {
  const frames = [];
  const stream = new FrameRedactor(redactor, cols, (frame) => frames.push(frame));
  for (const [index, packet] of [packets].flat().entries()) {
    const atMs = index * (everyMs ?? 0);
    stream.write({ kind, atMs, data: Buffer.from(packet) });
    if (everyMs) stream.release(atMs + everyMs - 1);
  }
  stream.end();
  const bytes = Buffer.concat(frames.flatMap(({ data }) => data ?? []));
  return { frames, bytes, text: bytes.toString(), markers: frames.flatMap(({ label }) => label ?? []) };
}

/** What stands for a secret at a terminal. */
export const padded = (kind, secret) => `[redacted:${kind}]`.padEnd(secret.length, '*');
