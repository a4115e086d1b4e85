import { CommandError } from '../errors.ts';
import { MAX_LINE_LENGTH } from '../files.ts';

interface ServerEvent {
  event: string;
  data: string;
}

/** Reads a `text/event-stream`. */
export async function* serverEvents(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<ServerEvent> {
  const { createParser } = await import('eventsource-parser');
  const decoder = new TextDecoder();
  const parsed: ServerEvent[] = [];
  const parser = createParser({
    maxBufferSize: MAX_LINE_LENGTH,
    onEvent: ({ event = 'message', data }) => parsed.push({ event, data }),
    onError({ type }) {
      if (type === 'max-buffer-size-exceeded')
        throw new CommandError(`an event has over ${MAX_LINE_LENGTH} characters`);
    },
  });
  for await (const chunk of chunks) {
    parser.feed(decoder.decode(chunk, { stream: true }));
    yield* parsed.splice(0);
  }
}
