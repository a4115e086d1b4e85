// The portal's terminal without a page: a WebSocket client that speaks its messages.
import { once } from 'node:events';
import { waitFor } from '../support/processes.js';

export const TERMINAL_ROUTE = '/v1/me/terminal';
export const SIZE = { cols: 80, rows: 24 };

export const cookieOf = (browser) => [...browser.cookies].map(([name, { value }]) => `${name}=${value}`).join('; ');

/**
 * Opens the WebSocket for a browser of browser.js, and sends `first` unless it is undefined. `url` is where it goes, and
 * `origin` is the portal's. It acknowledges output and answers pings, until `acks` or `pongs` is set to false.
 */
export async function openSocket(t, browser, { url, origin = url, headers }, first) {
  const socket = new WebSocket(url.replace('http', 'ws') + TERMINAL_ROUTE, {
    headers: { origin, cookie: cookieOf(browser), ...headers },
  });
  socket.binaryType = 'arraybuffer';
  t.teardown(() => socket.close());
  const unread = [];
  const terminal = {
    socket,
    acks: true,
    pongs: true,
    /** The end of the output, and the size of all of it. */
    output: '',
    outputBytes: 0,
    send: (message) => socket.send(JSON.stringify(message)),
    type: (keys) => socket.send(Buffer.concat([Buffer.of(0), Buffer.from(keys)])),
    /** Takes the first message of this type. It rejects if the terminal has ended without one. */
    next: (type) =>
      waitFor(() => {
        const at = unread.findIndex((message) => message.type === type);
        const closed = unread.find((message) => message.type === 'closed');
        if (at < 0 && closed) throw new Error(`No ${type} came before ${JSON.stringify(closed)}`);
        return at >= 0 && unread.splice(at, 1)[0];
      }, `the message ${type}`),
    unread,
    shows: (pattern) => waitFor(() => terminal.output.match(pattern), `${pattern} in the output`),
    /** Waits until a shell has run a command. */
    async works() {
      await terminal.next('ready');
      terminal.type("echo wor''ks\n");
      await terminal.shows(/works/);
      return terminal;
    },
    reason: async () => (await terminal.next('closed')).reason,
  };
  socket.addEventListener('message', ({ data }) => {
    if (typeof data === 'string') {
      const message = JSON.parse(data);
      if (message.type === 'ping' && terminal.pongs) terminal.send({ type: 'pong' });
      return void unread.push(message);
    }
    const bytes = Buffer.from(data, 1);
    terminal.output = terminal.output.slice(-65_536) + bytes.toString('latin1');
    terminal.outputBytes += bytes.length;
    if (terminal.acks) terminal.send({ type: 'ack', bytes: bytes.length });
  });
  const refused = once(socket, 'error').then(() => Promise.reject(new Error('The WebSocket was refused')));
  await Promise.race([once(socket, 'open'), refused]);
  if (first) terminal.send({ ...SIZE, ...first });
  return terminal;
}
