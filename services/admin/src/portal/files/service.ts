// The node's side of one Files panel. It is an SFTP client in the terminal's session, and decides nothing about access.
import { setTimeout as delay } from 'node:timers/promises';
import { bytesToText } from '@sallyport/audit';
import type { Client, Sftp } from '@sallyport/ssh';
import type { FileCalls, FileRequest } from '../../shapes/index.ts';
import { Download } from './download.ts';
import { describeFailure, Refusal } from './failures.ts';
import { decodeFrame, encodeFrame, FLOW_LIMITS } from './frames.ts';
import { Listing } from './listing.ts';
import { checkRegular, pathOf } from './paths.ts';
import { SftpChannel } from './sftp-channel.ts';
import type { TransferSlots } from './slots.ts';
import { findDestination, Upload } from './upload.ts';

const MAX_CALLS_IN_FLIGHT = 64;

export const FILE_TIMES = {
  /** For the target to answer one call. Then the channel is closed, and the next call opens another. */
  answerMs: 30_000,
  /** For the page to go on with a transfer. */
  stalledMs: 5 * 60_000,
  /** An unused channel stays open for this long. */
  unusedMs: 60_000,
  /** For removing unfinished uploads, once the page has gone. */
  cleanUpMs: 3000,
};

export interface FileServiceOptions {
  readonly client: Client;
  readonly user: string;
  readonly slots: TransferSlots;
  readonly times?: typeof FILE_TIMES;
  send(frame: Buffer): void;
}

interface Transfer {
  readonly file: Download | Upload;
  readonly channel: SftpChannel;
  readonly stalled: NodeJS.Timeout;
  free(): void;
}

type Answer = FileCalls[keyof FileCalls][1] | Buffer;

export class FileService {
  readonly #options: FileServiceOptions;
  readonly #times: typeof FILE_TIMES;
  readonly #transfers = new Map<number, Transfer>();
  readonly #calls = new Set<Promise<unknown>>();
  #channel: SftpChannel | undefined;
  #unused: NodeJS.Timeout | undefined;
  #listing: Listing | undefined;
  #isListing = false;
  #bytesInFlight = 0;
  #lastTransfer = 0;
  #isClosing = false;
  #isClosed = false;

  constructor(options: FileServiceOptions) {
    this.#options = options;
    this.#times = options.times ?? FILE_TIMES;
  }

  /** Gives false if the frame is malformed or beyond the flow limits. The caller then closes the socket. */
  receive(frame: Buffer): boolean {
    if (this.#isClosing) return true;
    const decoded = decodeFrame(frame);
    if (!decoded) return false;
    const { request, content } = decoded;
    const bytes = content.length + (request.call === 'read' ? request.length : 0);
    if (this.#calls.size >= MAX_CALLS_IN_FLIGHT || this.#bytesInFlight + bytes > FLOW_LIMITS.bytesInFlight)
      return false;
    this.#bytesInFlight += bytes;
    const { id } = request;
    void this.#track(this.#answer(request, content))
      .then((result) =>
        Buffer.isBuffer(result) ? encodeFrame({ id, result: {} }, result) : encodeFrame({ id, result }),
      )
      .catch((error: unknown) => encodeFrame({ id, ...describeFailure(error) }))
      .then((reply) => {
        this.#bytesInFlight -= bytes;
        this.#options.send(reply);
      });
    return true;
  }

  /** Removes unfinished uploads, if the session still allows it. */
  async close(): Promise<void> {
    this.#isClosing = true;
    const cleanUp = async (): Promise<void> => {
      await Promise.allSettled(this.#calls);
      await Promise.allSettled([...this.#transfers.keys()].map((number) => this.#cancel(number)));
    };
    await Promise.race([cleanUp(), delay(this.#times.cleanUpMs, undefined, { ref: false })]);
    this.#isClosed = true;
    clearTimeout(this.#unused);
    for (const number of this.#transfers.keys()) this.#forget(number);
    this.#channel?.abort('The terminal has closed');
  }

  async #answer(request: FileRequest, content: Buffer): Promise<Answer> {
    switch (request.call) {
      case 'list':
        return (await this.#list(request.path)).nextPart();
      case 'listMore':
        if (!this.#listing) throw new Refusal('No directory was listed');
        return this.#listing.nextPart();
      case 'stat': {
        const stats = await this.#withSftp((sftp) => sftp.stat(pathOf(request.path)));
        if (stats.type !== 'directory') checkRegular(stats);
        return { isDirectory: stats.type === 'directory', size: stats.size ?? 0 };
      }
      case 'download': {
        const [transfer, { size }] = await this.#begin((sftp) => Download.open(sftp, pathOf(request.path)));
        return { transfer, size };
      }
      case 'upload': {
        const destination = await this.#withSftp((sftp) => findDestination(sftp, pathOf(request.path)));
        const { path, existing } = destination;
        if (existing && !request.replace) return { existing: bytesToText(path), size: existing.size ?? 0 };
        const [transfer, { part }] = await this.#begin((sftp) => Upload.open(sftp, destination));
        return { transfer, part: bytesToText(part) };
      }
      case 'read':
      case 'write':
        return this.#withTransfer(request.transfer, async (file) => {
          if (request.call === 'read' && file instanceof Download) return file.read(request.length);
          if (request.call === 'write' && file instanceof Upload) return file.write(content).then(() => ({}));
          throw new Refusal('This transfer goes the other way');
        });
      case 'finish': {
        const warning = await this.#withTransfer(request.transfer, (file) => file.finish(request.size));
        this.#forget(request.transfer);
        return { warning };
      }
      case 'cancel':
        await this.#cancel(request.transfer);
        return {};
    }
  }

  /** One at a time, since each is held whole. */
  async #list(path: string): Promise<Listing> {
    if (this.#isListing) throw new Refusal('Another directory is being listed');
    this.#isListing = true;
    this.#listing = undefined;
    try {
      return (this.#listing = await this.#withSftp((sftp) => Listing.read(sftp, pathOf(path))));
    } finally {
      this.#isListing = false;
    }
  }

  async #track<Result>(work: Promise<Result>): Promise<Result> {
    this.#calls.add(work);
    try {
      return await work;
    } finally {
      this.#calls.delete(work);
      if (!this.#isClosing) (this.#unused ??= setTimeout(() => this.#endIfUnused(), this.#times.unusedMs)).refresh();
    }
  }

  #endIfUnused(): void {
    if (this.#calls.size > 0 || this.#transfers.size > 0) return;
    this.#listing = undefined;
    this.#channel?.end().catch(() => {});
  }

  /** Gives `work` its deadline, and a failure its reason. */
  async #on<Result>(channel: SftpChannel, work: () => Promise<Result>): Promise<Result> {
    const { answerMs } = this.#times;
    const timer = setTimeout(() => channel.abort(`The target did not answer within ${answerMs / 1000} s`), answerMs);
    try {
      return await work();
    } catch (error) {
      throw channel.explain(error);
    } finally {
      clearTimeout(timer);
    }
  }

  async #withSftp<Result>(work: (sftp: Sftp, channel: SftpChannel) => Promise<Result>): Promise<Result> {
    if (this.#isClosed) throw new Refusal('The terminal has closed');
    if (!this.#channel || this.#channel.isOver) this.#channel = new SftpChannel(this.#options.client);
    const channel = this.#channel;
    return this.#on(channel, async () => work(await channel.ready, channel));
  }

  #find(number: number): Transfer {
    const transfer = this.#transfers.get(number);
    if (transfer) return transfer;
    throw new Refusal(`The transfer has ended. One that stands still for ${this.#times.stalledMs / 1000} s is ended`);
  }

  #withTransfer<Result>(number: number, work: (file: Transfer['file']) => Promise<Result>): Promise<Result> {
    const { file, channel, stalled } = this.#find(number);
    stalled.refresh();
    return this.#on(channel, () => work(file));
  }

  async #begin<File extends Transfer['file']>(open: (sftp: Sftp) => Promise<File>): Promise<[number, File]> {
    const free = this.#options.slots.take(this.#options.user);
    try {
      const { file, channel } = await this.#withSftp(async (sftp, used) => ({ file: await open(sftp), channel: used }));
      if (this.#isClosed) throw new Error('The terminal has closed');
      const number = ++this.#lastTransfer;
      const stalled = setTimeout(() => this.#track(this.#cancel(number)).catch(() => {}), this.#times.stalledMs);
      this.#transfers.set(number, { file, channel, stalled, free });
      return [number, file];
    } catch (error) {
      free();
      throw error;
    }
  }

  async #cancel(number: number): Promise<void> {
    const { file, channel } = this.#find(number);
    try {
      await this.#on(channel, () => file.cancel((work) => this.#withSftp(work)));
    } finally {
      this.#forget(number);
    }
  }

  #forget(number: number): void {
    const transfer = this.#transfers.get(number);
    this.#transfers.delete(number);
    clearTimeout(transfer?.stalled);
    transfer?.free();
  }
}
