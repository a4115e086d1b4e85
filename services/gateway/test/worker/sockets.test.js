import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import t from 'tap';
import { readProxyHeader } from '../../src/worker/session/proxy-header.ts';
import { readInPlace } from '../../src/worker/net/sockets.ts';

// readInPlace leans on a private part of net.Socket, and falls back without a word. This notices when Node changes it.
t.test('an accepted socket reads into one buffer, and loses nothing after a PROXY header', async (t) => {
  const server = createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
  t.teardown(() => void server.close());
  await once(server, 'listening');
  const client = connect(server.address().port, '127.0.0.1');
  client.write('PROXY TCP4 192.0.2.1 192.0.2.2 5 22\r\nwith the header,');
  const socket = readInPlace((await once(server, 'connection'))[0]);
  t.same(await readProxyHeader(socket), { address: '192.0.2.1', port: 5 });

  let text = '';
  const memories = [];
  socket.on('data', (chunk) => {
    text += chunk;
    memories.push(chunk.buffer);
  });
  socket.resume();
  for (const next of [' second,', ' third']) {
    await once(socket, 'data');
    client.write(next);
  }
  client.end();
  await once(socket, 'close');
  t.equal(text, 'with the header, second, third');
  t.equal(memories[1], memories[2]);
});

t.test('a socket with much to read gives way after each full buffer, and stays paused when told to', async (t) => {
  const server = createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
  t.teardown(() => void server.close());
  await once(server, 'listening');
  const sent = randomBytes(32 * 2 ** 20);
  connect(server.address().port, '127.0.0.1').end(sent);
  const socket = readInPlace((await once(server, 'connection'))[0]);

  const chunks = [];
  const seen = { full: 0, outOfTurn: 0 };
  let mustWait = false;
  socket.on('data', async (chunk) => {
    chunks.push(Buffer.from(chunk));
    if (mustWait) seen.outOfTurn++;
    if (chunk.length < chunk.buffer.byteLength) return;
    const pauses = ++seen.full % 2 === 0;
    mustWait = true;
    if (pauses) socket.pause();
    for (let turns = pauses ? 3 : 1; turns > 0; turns--) await turn();
    mustWait = false;
    if (pauses) socket.resume();
  });
  await once(socket.resume(), 'close');
  t.ok(seen.full > 2, 'some reads filled the buffer');
  t.equal(seen.outOfTurn, 0);
  t.ok(Buffer.concat(chunks).equals(sent));
});
