/** Follows a node's server-sent events until teardown. Gives an array that grows by `{ event, data }`. */
export async function follow(t, node, path, headers) {
  const stop = new AbortController();
  t.teardown(() => stop.abort());
  const authorization = `Bearer ${node.token}`;
  const response = await fetch(node.url + path, { headers: { authorization, ...headers }, signal: stop.signal });
  if (!response.ok) throw new Error(`${path} gave ${response.status}: ${await response.text()}`);
  const received = [];
  async function read() {
    let rest = '';
    for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
      const blocks = (rest + text).split('\n\n');
      rest = blocks.pop();
      for (const block of blocks) {
        const [event, data] = [/^event: (.*)/m, /^data: (.*)/m].map((field) => field.exec(block)?.[1]);
        if (data !== undefined) received.push({ event, data: JSON.parse(data) });
      }
    }
  }
  read().catch((error) => received.push({ event: 'broken', data: error }));
  return received;
}
