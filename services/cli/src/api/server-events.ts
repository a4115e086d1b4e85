import { linesOf } from '../files.ts';

export interface ServerEvent {
  event: string;
  data: string;
  id: string | undefined;
}

/** Reads a `text/event-stream`. */
export async function* serverEvents(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<ServerEvent> {
  let fields: { event?: string; id?: string; data?: string } = {};
  for await (const line of linesOf(chunks)) {
    const [, name, value = ''] = /^(event|id|data): ?(.*)$/s.exec(line) ?? [];
    if (name === 'data') fields.data = fields.data === undefined ? value : `${fields.data}\n${value}`;
    else if (name === 'event' || name === 'id') fields[name] = value;
    if (line !== '') continue;
    if (fields.data !== undefined) yield { event: fields.event ?? 'message', data: fields.data, id: fields.id };
    fields = {};
  }
}
