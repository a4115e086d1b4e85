import { Readable } from 'node:stream';
import { Content } from './route.ts';

/** Takes the first piece now, so that an early failure is still a problem document. A later one cuts the connection. */
export async function streamed(type: string, pieces: AsyncGenerator<string, void>): Promise<Content> {
  const first = await pieces.next();
  const stream = Readable.from(pieces, { objectMode: false });
  if (!first.done) stream.unshift(first.value);
  return new Content(`${type}; charset=utf-8`, stream);
}

/** Takes the first item now, for a stream that would otherwise send its header before it finds its source damaged. */
export async function begun<Item>(items: AsyncGenerator<Item, void>): Promise<AsyncGenerator<Item, void>> {
  const first = await items.next();
  async function* all(): AsyncGenerator<Item, void> {
    if (!first.done) yield first.value;
    yield* items;
  }
  return all();
}
