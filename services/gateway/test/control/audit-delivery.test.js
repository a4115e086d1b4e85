import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import t from 'tap';
import { startGateway } from '../../../../test/support/gateway.js';
import { needs } from '../../../../test/support/peers.js';
import { freePort, runOk, tempDir, waitFor } from '../../../../test/support/processes.js';
import { ACTOR, startNode } from './node.js';

const eventOf = (message) => JSON.parse(/^<\d+>1 \S+ \S+ sallyport \S+ \S+ - (.*)$/.exec(message)[1]);
const lock = (gateway, user) => gateway.locks.create({ user }, ACTOR);
const arrival = (events, user) => waitFor(() => events.find((event) => event.user === user), `the event of ${user}`);
const upTo = (last) => Array.from({ length: last }, (_, index) => index + 1);
const warned = ({ logged }) => waitFor(() => logged.find(({ sink }) => sink === 'syslog'));

/** Reads octet-counted messages into `events`. Gives the function that stops it. */
async function startSyslog(t, port, events, tls) {
  const sockets = [];
  const server = (tls ? createTlsServer : createServer)(tls ?? {}, (socket) => {
    let rest = Buffer.alloc(0);
    sockets.push(socket.on('error', () => {}));
    socket.on('data', (data) => {
      rest = Buffer.concat([rest, data]);
      for (let space; (space = rest.indexOf(' ')) > 0;) {
        const end = space + 1 + Number(rest.toString('ascii', 0, space));
        if (rest.length < end) return;
        events.push(eventOf(rest.toString('utf8', space + 1, end)));
        rest = rest.subarray(end);
      }
    });
  });
  const stop = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  t.teardown(stop);
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return stop;
}

t.test('syslog over TCP misses nothing across outages and restarts', async (t) => {
  const port = await freePort();
  const settings = { dataDir: tempDir(t), audit: { syslog: `tcp://127.0.0.1:${port}` } };
  const events = [];
  const first = await startNode(t, settings);
  await lock(first, 'bëfore');
  t.match(await warned(first), { cause: /refused/ });
  const stop = await startSyslog(t, port, events);
  await arrival(events, 'bëfore');
  stop();
  await lock(first, 'during');
  await startSyslog(t, port, events);
  await arrival(events, 'during');

  const second = await startNode(t, settings);
  await lock(second, 'both');
  await arrival(events, 'both');
  await first.close();
  await lock(second, 'after');
  const { seq } = await arrival(events, 'after');
  t.strictSame([...new Set(events.map((event) => event.seq))], upTo(seq));
  t.equal(events.filter(({ user }) => user === 'both').length, 1, 'neither two nodes nor a clean stop repeat an event');
});

t.test('syslog over UDP gets past an event that no datagram holds', async (t) => {
  const messages = [];
  const server = createSocket('udp4').on('message', (message) => messages.push(`${message}`));
  t.teardown(() => server.close());
  await once(server.bind(0, '127.0.0.1'), 'listening');
  const gateway = await startNode(t, { audit: { syslog: `udp://127.0.0.1:${server.address().port}` } });
  await gateway.store.append({ type: 'exec.end', channel: 0, command: 'x'.repeat(100_000) });
  await lock(gateway, 'next');
  await waitFor(() => messages.length >= 3);
  t.equal(messages[1].length, 8000);
  t.match(eventOf(messages[1]), { seq: 2, truncated: ['command'], shortened: true });
  t.match(eventOf(messages[2]), { user: 'next' });
});

t.test('syslog over TLS goes only to a server that is trusted', async (t) => {
  if (!needs(t, 'openssl')) return;
  const dir = tempDir(t);
  const [cert, key] = [join(dir, 'cert.pem'), join(dir, 'key.pem')];
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  await runOk('openssl', ['req', '-x509', '-newkey', 'ed25519', '-nodes', '-keyout', key, '-out', cert, ...subject]);
  const port = await freePort();
  const events = [];
  await startSyslog(t, port, events, { cert: readFileSync(cert), key: readFileSync(key) });
  const syslog = `tls://127.0.0.1:${port}`;
  t.match(await warned(await startNode(t, { audit: { syslog } })), { cause: /self-signed/ });
  t.strictSame(events, []);
  await lock(await startNode(t, { audit: { syslog, syslogCa: cert } }), 'alice');
  t.ok(await arrival(events, 'alice'));
});

t.test('standard output resumes where it stopped', async (t) => {
  const dataDir = tempDir(t);
  let output = '';
  for (const user of ['alice', 'bob']) {
    const gateway = await startGateway(t, { dataDir, config: { workers: 1, audit: { stdout: true } } });
    await gateway.api('POST', '/v1/locks', { user });
    output += (await gateway.stop()).stdout;
  }
  const events = output.trim().split('\n').map(JSON.parse);
  t.strictSame(
    events.map(({ seq }) => seq),
    upTo(events.length),
  );
  t.strictSame(
    events.flatMap(({ user }) => user ?? []),
    ['alice', 'bob'],
  );
});
