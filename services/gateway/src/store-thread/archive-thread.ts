import { within } from '../link/deadline.ts';
import { Reader } from './reader.ts';

/** What a shutdown waits for its checkpoint to reach the bucket. */
const LAST_CHECKPOINT_MS = 2000;
/** Checkpoints are published every second. A bucket that has taken none for this long is not waited for. */
const SILENT_MS = 10_000;

/** A second reader for the work on the bucket, so that uploads hold up neither commits nor searches. */
export class ArchiveThread extends Reader {
  #publishedAt = performance.now();

  override async call(group: string, method: string, values: unknown[]): Promise<unknown> {
    const result = await super.call(group, method, values);
    if (method === 'publish') this.#publishedAt = performance.now();
    return result;
  }

  /** Call it after the node's last checkpoint: a store is most easily rolled back while its nodes are stopped. */
  override async close(): Promise<void> {
    if (performance.now() - this.#publishedAt < SILENT_MS) {
      await within(LAST_CHECKPOINT_MS, this.call('archive', 'publish', []), 'no answer').catch(() => {});
    }
    await super.close();
  }
}
