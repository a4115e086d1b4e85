import * as z from 'zod';
import type { FileFlowLimits, FileReply, FileRequest } from '../../shapes/index.ts';

export const FLOW_LIMITS: FileFlowLimits = { blockBytes: 65_536, bytesInFlight: 1_048_576 };
const LENGTH_BYTES = 2;

const count = z.int().min(0);
const [id, transfer, path] = [count, count, z.string()];
const request: z.ZodType<FileRequest> = z.discriminatedUnion('call', [
  z.object({ id, call: z.literal(['list', 'stat', 'download']), path }),
  z.object({ id, call: z.literal('listMore') }),
  z.object({ id, call: z.literal('read'), transfer, length: z.int().min(1).max(FLOW_LIMITS.blockBytes) }),
  z.object({ id, call: z.literal('upload'), path, replace: z.boolean() }),
  z.object({ id, call: z.literal(['write', 'cancel']), transfer }),
  z.object({ id, call: z.literal('finish'), transfer, size: count }),
]);

/** Gives nothing for a frame that our page would not send. */
export function decodeFrame(frame: Buffer): { request: FileRequest; content: Buffer } | undefined {
  try {
    const end = LENGTH_BYTES + frame.readUInt16BE();
    const head: unknown = JSON.parse(frame.toString('utf8', LENGTH_BYTES, end));
    return { request: request.parse(head), content: frame.subarray(end) };
  } catch {
    return undefined;
  }
}

export function encodeFrame(reply: FileReply, content: Buffer = Buffer.alloc(0)): Buffer {
  const head = Buffer.from(JSON.stringify(reply));
  const length = Buffer.alloc(LENGTH_BYTES);
  length.writeUInt16BE(head.length);
  return Buffer.concat([length, head, content]);
}
