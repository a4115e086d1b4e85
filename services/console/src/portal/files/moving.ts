// One download or upload, from its first call to its last.
import { bytes } from '../../ui/format.ts';
import { type Content, FileCallError, type FileLink } from './link.ts';
import type { Pacer } from './pacer.ts';
import { canStream, checkHeld, heldSink, pickedSink, type Sink, STREAM_ABOVE_BYTES } from './sinks.ts';

/** Blocks of one transfer that are under way or wait for the disk. */
const MAX_BLOCKS_AHEAD = 16;
/** How much of a local file is read at once. */
const READ_BYTES = 1024 * 1024;

export interface Job {
  readonly link: FileLink;
  readonly pacer: Pacer;
  readonly signal: AbortSignal;
  /** Shows a question with one button, and gives what `onPress` gives. */
  ask<Result>(text: string, button: string, onPress: () => Promise<Result>): Promise<Result>;
  /** Waits until few enough other transfers run. */
  takeTurn(): Promise<void>;
  progress(moved: number, size: number): void;
  /** Adds a sentence to the outcome. */
  note(text: string | undefined): void;
}

export const nameOf = (path: string): string => path.slice(path.lastIndexOf('/') + 1);

/** Starts the call for one block when there is room. Its failure counts only when its turn comes. */
async function startBlock<Result>(
  { pacer, signal }: Job,
  call: (length: number) => Promise<Result>,
): Promise<{ length: number; reply: Promise<Result> }> {
  const length = await pacer.reserve();
  if (signal.aborted) pacer.release(length);
  signal.throwIfAborted();
  const reply = pacer.carry(length, call(length));
  reply.catch(() => {});
  return { length, reply };
}

/** Reads until a block comes up short. Past the size that the file claims, it asks for one block at a time. */
async function readAll(job: Job, transfer: number, size: number, sink: Sink): Promise<number> {
  const ahead: { length: number; reply: Promise<{ content: Content }> }[] = [];
  let asked = 0;
  let received = 0;
  for (;;) {
    while (ahead.length === 0 || (ahead.length < MAX_BLOCKS_AHEAD && asked < size)) {
      const block = await startBlock(job, (length) => job.link.call('read', { transfer, length }));
      ahead.push(block);
      asked += block.length;
    }
    const { length, reply } = ahead.shift()!;
    const { content } = await reply;
    job.signal.throwIfAborted();
    await sink.write(content);
    received += content.length;
    job.progress(received, Math.max(size, received));
    if (content.length < length) return received;
  }
}

async function writeAll(job: Job, transfer: number, file: File): Promise<void> {
  const ahead: Promise<number>[] = [];
  const confirm = async (): Promise<void> => job.progress(await ahead.shift()!, file.size);
  for (let position = 0; position < file.size;) {
    const reading = file.slice(position, position + READ_BYTES).arrayBuffer();
    let rest = new Uint8Array(await reading.catch(() => new ArrayBuffer(0)));
    if (rest.length === 0) throw new Error('The file cannot be read on this computer. It may have changed');
    while (rest.length > 0) {
      const { reply } = await startBlock(job, (length) => {
        const block = rest.subarray(0, length);
        rest = rest.subarray(length);
        const end = (position += block.length);
        return job.link.call('write', { transfer }, block).then(() => end);
      });
      if (ahead.push(reply) >= MAX_BLOCKS_AHEAD) await confirm();
    }
  }
  while (ahead.length > 0) await confirm();
}

async function sinkFor(job: Job, name: string, size: number): Promise<Sink> {
  if (size > STREAM_ABOVE_BYTES && canStream())
    return job.ask(`This file has ${bytes(size)}.`, 'Choose where to save it', () => pickedSink(name));
  checkHeld(size);
  return heldSink(name);
}

export async function download(job: Job, path: string, expectedSize: number): Promise<void> {
  const { link } = job;
  const sink = await sinkFor(job, nameOf(path), expectedSize);
  let open: { transfer: number; size: number } | undefined;
  try {
    await job.takeTurn();
    const { transfer, size } = (open = await link.call('download', { path }));
    const received = await readAll(job, transfer, size, sink);
    const { warning } = await link.call('finish', { transfer, size: received });
    open = undefined;
    job.signal.throwIfAborted();
    await sink.keep();
    job.progress(received, received);
    job.note(warning);
  } catch (error) {
    if (open) await link.call('cancel', { transfer: open.transfer }).catch(() => {});
    job.note((await sink.discard()) ?? 'Nothing was saved');
    throw error;
  }
}

const isUnsure = (error: unknown): boolean => error instanceof FileCallError && error.isUnsure;

async function openUpload(job: Job, path: string): Promise<{ transfer: number; part: string }> {
  for (let replace = false; ; replace = true) {
    await job.takeTurn();
    const opened = await job.link.call('upload', { path, replace }).catch((error: unknown) => {
      if (isUnsure(error)) job.note('An empty file whose name ends in .part may be left on the target');
      throw error;
    });
    if ('transfer' in opened) return opened;
    const what = opened.existing === path ? 'A file of this name exists' : `This is a link to ${opened.existing}`;
    await job.ask(`${what} (${bytes(opened.size)}).`, 'Replace', async () => {});
  }
}

export async function upload(job: Job, path: string, file: File): Promise<void> {
  const { link } = job;
  const { transfer, part } = await openUpload(job, path);
  let isFinishing = false;
  try {
    await writeAll(job, transfer, file);
    job.signal.throwIfAborted();
    isFinishing = true;
    job.note((await link.call('finish', { transfer, size: file.size })).warning);
  } catch (error) {
    const isRemoved = await link.call('cancel', { transfer }).then(Boolean, () => false);
    if (isFinishing && isUnsure(error)) job.note(`Check ${path}: the whole file may have arrived`);
    else job.note(isRemoved ? 'Nothing was changed on the target' : `${path} was not changed`);
    if (!isRemoved) job.note(`An unfinished copy may be left at ${part}`);
    throw error;
  }
}
