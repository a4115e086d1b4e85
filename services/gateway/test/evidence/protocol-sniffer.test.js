import { once } from 'node:events';
import { get } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { createServer } from 'node:net';
import { connect as connectTls } from 'node:tls';
import pg from 'pg';
import t from 'tap';
import { needs } from '../../../../test/support/peers.js';
import { run } from '../../../../test/support/processes.js';
import { ProtocolSniffer } from '../../src/evidence/index.ts';

const host = '127.0.0.1';
const ignore = () => {};

/** What a real client sends first. */
async function firstBytes(client) {
  const server = createServer().listen(0, host);
  await once(server, 'listening');
  client(server.address().port);
  const [socket] = await once(server, 'connection');
  const [bytes] = await once(socket, 'data');
  socket.destroy();
  server.close();
  return bytes;
}

function judge(t, side, bytes, expected) {
  for (const size of [bytes.length, 1]) {
    const sniffer = new ProtocolSniffer();
    for (let start = 0; start < bytes.length; start += size) sniffer[side](bytes.subarray(start, start + size));
    t.strictSame([sniffer.result, sniffer.done], [expected, expected !== undefined]);
  }
}

t.test('TLS', async (t) => {
  const hello = (servername) => firstBytes((port) => connectTls({ host, port, servername }).on('error', ignore));
  const named = await hello('DB.example.test');
  judge(t, 'input', named, { protocol: 'tls', serverName: 'db.example.test' });
  judge(t, 'input', await hello(), { protocol: 'tls' });
  const record = (part) => Buffer.concat([Buffer.from([22, 3, 1, part.length >> 8, part.length & 255]), part]);
  const split = Buffer.concat([named.subarray(5, 7), named.subarray(7, 150), named.subarray(150)].map(record));
  judge(t, 'input', split, { protocol: 'tls', serverName: 'db.example.test' });
  judge(t, 'input', Buffer.from(named.toString('latin1').replace('DB.', '\x1b[H'), 'latin1'), { protocol: 'tls' });
});

t.test('HTTP and PostgreSQL', async (t) => {
  judge(t, 'input', await firstBytes((port) => get({ host, port }).on('error', ignore)), { protocol: 'http' });
  const http2 = await firstBytes((port) => connectHttp2(`http://${host}:${port}`).on('error', ignore));
  judge(t, 'input', http2, { protocol: 'http' });
  for (const ssl of [false, true]) {
    const bytes = await firstBytes((port) => new pg.Client({ host, port, user: 'u', ssl }).connect().catch(ignore));
    judge(t, 'input', bytes, { protocol: 'postgresql' });
  }
});

t.test('SSH', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const bytes = await firstBytes((port) => run('ssh', ['-F', 'none', '-p', `${port}`, host]));
  for (const side of ['input', 'output']) judge(t, side, bytes, { protocol: 'ssh' });
});

t.test('MySQL, and what is none of these', async (t) => {
  judge(t, 'output', Buffer.from('J\0\0\0\n8.4.0\0'), { protocol: 'mysql' });
  judge(t, 'output', Buffer.from('Z\0\0\0\n11.4.2-MariaDB\0'), { protocol: 'mysql' });
  judge(t, 'input', Buffer.from('GET key\r\n'), undefined);
  const sniffer = new ProtocolSniffer();
  for (const side of ['input', 'output']) sniffer[side](Buffer.alloc(100, 'x'));
  sniffer.input(Buffer.from('SSH-2.0-late\r\n'));
  t.same([sniffer.result, sniffer.done], [undefined, true]);
});
