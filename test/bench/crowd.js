// A process that is either many users or their target, for scale.js.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { acceptSession, connect, generateKey, parsePrivateKey, serve } from '@sallyport/ssh';

const PARALLEL_LOGINS = 32;
const clients = [];

async function listen(onSocket) {
  const server = createServer({ noDelay: true }, (socket) => onSocket(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

async function cat(_command, { stdin, stdout, signal }) {
  stdin.pipe(stdout);
  await once(signal, 'abort');
}

/** Logs in, opens one channel, and sees a byte come back through it. */
async function openSession({ route, port, echoPort }, key) {
  const user = route === 'tunnel' ? 'alice' : 'alice+web1';
  const client = await connect({ host: '127.0.0.1', port, user, auth: [key], verifyHost: () => true });
  clients.push(client);
  const stream =
    route === 'tunnel' ? await client.dial({ host: '127.0.0.1', port: echoPort }) : await client.spawn('cat');
  (stream.stdin ?? stream).write('x');
  await once(stream.stdout ?? stream, 'data');
}

const orders = {
  async serve() {
    const key = await generateKey('ed25519');
    const options = {
      hostKeys: [key],
      auth: { publickey: () => 'accept' },
      onChannel: (open) => acceptSession(open, { exec: cat }),
    };
    const sshPort = await listen((socket) => serve(socket, options));
    return { sshPort, echoPort: await listen((socket) => socket.pipe(socket)), hostKey: key.publicKey.toString() };
  },
  async open(plan) {
    const key = parsePrivateKey(plan.key);
    let left = plan.count;
    const lane = async () => {
      while (left-- > 0) await openSession(plan, key);
    };
    await Promise.all(Array.from({ length: PARALLEL_LOGINS }, lane));
    const lost = clients.filter((client) => client.states.transport === 'closed').length;
    if (lost > 0) throw new Error(`${lost} sessions have ended`);
    return clients.length;
  },
  async close() {
    for (const client of clients.splice(0)) client.close();
    return 0;
  },
};

process.on('message', async ([name, plan]) => process.send(await orders[name](plan)));
process.on('disconnect', () => process.exit());
