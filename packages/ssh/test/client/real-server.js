// Our client, logged in to a real sshd on loopback.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { startSshd } from '../../../../test/support/openssh.js';
import { connect, pinnedKeys } from '../../src/index.ts';
import { userKey } from '../support/pair.js';

export const HOST = '127.0.0.1';

/** Gives the sshd with `options` for `connect`, and `logIn(t, more)`, whose client closes with its test. */
export async function realServer(t, sshdOptions) {
  const sshd = await startSshd(t, { authorizedKeys: `${userKey.publicKey}`, ...sshdOptions });
  const options = {
    host: HOST,
    port: sshd.port,
    user: sshd.login,
    auth: [userKey],
    verifyHost: pinnedKeys(...sshd.hostKeys),
  };
  async function logIn(t, more) {
    const client = await connect({ ...options, ...more });
    t.teardown(() => client.close());
    return client;
  }
  return { ...sshd, options, logIn };
}

/** Listens at `at` until the test ends, and gives the address. */
export async function localServer(t, at, onSocket) {
  const server = createServer({ allowHalfOpen: true }, (socket) => onSocket(socket.on('error', () => {})));
  await once(server.listen(at), 'listening');
  t.teardown(() => void server.close());
  return at.path ? at : { host: HOST, port: server.address().port };
}

/** All that a duplex stream gives until its end. Unlike `toArray`, it leaves the other direction open. */
export async function readToEnd(stream) {
  const chunks = [];
  stream.on('data', (chunk) => chunks.push(chunk));
  await once(stream, 'end');
  return Buffer.concat(chunks);
}
