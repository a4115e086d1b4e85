import { eventsOf } from '../support/server-events.js';

/** Follows a node's server-sent events until teardown. Gives an array that grows by `{ event, data }`. */
export async function follow(t, node, path, headers) {
  const stop = new AbortController();
  t.teardown(() => stop.abort());
  const authorization = `Bearer ${node.token}`;
  const response = await fetch(node.url + path, { headers: { authorization, ...headers }, signal: stop.signal });
  if (!response.ok) throw new Error(`${path} gave ${response.status}: ${await response.text()}`);
  const received = [];
  async function read() {
    for await (const { event, data } of eventsOf(response)) received.push({ event, data });
  }
  read().catch((error) => received.push({ event: 'broken', data: error }));
  return received;
}
