import { EventSourceParserStream } from 'eventsource-parser/stream';

/** The server-sent events of a `fetch` response, as `{ id, event, data }` with `data` read as JSON. */
export async function* eventsOf(response) {
  const events = response.body.pipeThrough(new TextDecoderStream()).pipeThrough(new EventSourceParserStream());
  for await (const event of events) yield { ...event, data: JSON.parse(event.data) };
}
