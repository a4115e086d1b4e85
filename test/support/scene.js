// The usual cast of an end-to-end test: a gateway, a real sshd behind it as the target web1, and the user alice.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect as connectTcp, createServer } from 'node:net';
import { connect, parsePrivateKey } from '@sallyport/ssh';
import { startGateway } from './gateway.js';
import { keygen, sshConfig, startSshd } from './openssh.js';
import { run, start, tempDir, waitFor } from './processes.js';

const ACTIONS = ['shell', 'exec', 'sftp', 'subsystem', 'connect', 'listen', 'agent', 'x11'];

/**
 * Options: `config`, `env`, `nodeArgs` and `dataDir` for the gateway, `sshd` for the target, and `edit(policy, scene)`,
 * which changes the first policy. That one lets alice do everything on web1, and tunnel and listen on loopback.
 *
 * `ssh(args, options)` runs the real client, and `startSsh(t, args, options)` leaves it running. Their hosts are `gw`
 * (the gateway itself), `proxied` (alice+web1 at the gateway) and `web1` (through `-J gw`). `sshConfig` is their file.
 */
export async function startScene(t, { edit, sshd: sshdOptions, ...gatewayOptions } = {}) {
  const dir = tempDir(t);
  const [gateway, sshd, key] = await Promise.all([
    startGateway(t, gatewayOptions),
    startSshd(t, sshdOptions),
    keygen(dir, 'alice'),
  ]);
  const authority = (await gateway.api('GET', '/v1/authority')).body;
  writeFileSync(sshd.trustedUserCaFile, authority.userCa);
  const at = { HostName: '127.0.0.1', Port: gateway.sshPort };
  const knownHosts = [
    ...authority.trusted.hostKeys.map((line) => `[127.0.0.1]:${gateway.sshPort} ${line}`),
    `@cert-authority *,!*127.0.0.1* ${authority.hostCa}`,
  ];
  const hosts = {
    gw: { ...at, User: 'alice' },
    proxied: { ...at, User: 'alice+web1' },
    web1: { ProxyJump: 'gw', User: sshd.login },
  };
  const configFor = (options) => sshConfig(dir, { identity: key.file, knownHosts, hosts, ...options });
  const config = configFor();

  const scene = {
    dir,
    gateway,
    sshd,
    key,
    authority,
    knownHosts,
    sshConfig: config,
    /** Another client configuration, with options as for `sshConfig`. */
    configFor,
    ssh: (args, options) => run('ssh', ['-F', options?.config ?? config, ...args], options),
    startSsh: (owner, args, options) => start(owner, 'ssh', ['-F', options?.config ?? config, ...args], options),
    /** The library's client, for what `ssh` cannot be made to do. */
    async client(owner, user = 'alice+web1', options = {}) {
      const auth = [parsePrivateKey(readFileSync(key.file))];
      const place = { host: '127.0.0.1', port: gateway.sshPort };
      const client = await connect({ ...place, user, auth, verifyHost: () => true, ...options });
      owner.teardown(() => client.close());
      return client;
    },
    /** Puts the first policy in force, as changed by `change(policy, scene)`. */
    async setPolicy(change) {
      const loopback = { destinations: ['127.0.0.1:*', 'localhost:*'], binds: ['127.0.0.1:*', 'localhost:*'] };
      const policy = {
        version: 1,
        users: { alice: { groups: ['ops'], keys: [key.publicLine] } },
        targets: { web1: { address: `127.0.0.1:${sshd.port}`, labels: { env: 'prod' }, hostKeys: sshd.hostKeys } },
        rules: [
          { name: 'web', who: ['group:ops'], targets: ['*'], logins: [sshd.login], allow: ACTIONS, ...loopback },
          { name: 'tunnels', who: ['group:ops'], allow: ['connect', 'listen'], ...loopback },
        ],
      };
      const copy = JSON.parse(JSON.stringify(policy));
      await change?.(copy, scene);
      await gateway.setPolicy(copy);
    },
    /** Gives a function that waits for the first new event of a type that fits. Sessions begun earlier are left out. */
    async fromNow() {
      const known = await gateway.audit();
      // The session of an earlier test may still be ending.
      const earlier = new Set(known.flatMap(({ session }) => session ?? []));
      const isNew = ({ seq, session }) => seq > known.at(-1).seq && !earlier.has(session);
      return (type, fits = () => true) => gateway.waitForEvent({ type }, (event) => isNew(event) && fits(event));
    },
  };
  await scene.setPolicy(edit);
  return scene;
}

/** A TCP server on loopback, or on a Unix socket if `path` is given. By default it echoes. Gives its port. */
export async function startTcpServer(t, serve = (socket) => socket.pipe(socket), path = undefined) {
  const sockets = new Set();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
    serve(socket);
  });
  t.teardown(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen(path ? { path } : { port: 0, host: '127.0.0.1' }), 'listening');
  return server.address().port;
}

/** Connects to a loopback port or a Unix socket, as soon as something listens there. */
export function dialWhenOpen(place) {
  const attempt = () => {
    const to = typeof place === 'number' ? { port: place, host: '127.0.0.1' } : { path: place };
    const socket = connectTcp({ ...to, allowHalfOpen: true }).on('error', () => {});
    return once(socket, 'connect').then(
      () => socket,
      () => undefined,
    );
  };
  return waitFor(attempt, `a listener on ${place}`);
}

/** Sends `text` and EOF, and gives all that comes back. */
export async function exchange(stream, text) {
  stream.end(text);
  return Buffer.concat(await stream.toArray()).toString();
}

/** Asks a SOCKS 5 proxy for a loopback port, and gives the socket once the proxy has answered. */
export async function throughSocks(proxyPort, port) {
  const socket = await dialWhenOpen(proxyPort);
  const read = async (count) => {
    await waitFor(() => socket.readableLength >= count || void socket.read(0), 'the SOCKS reply');
    socket.read(count);
  };
  socket.write(Buffer.from([5, 1, 0]));
  await read(2);
  socket.write(Buffer.from([5, 1, 0, 1, 127, 0, 0, 1, port >> 8, port & 255]));
  await read(10);
  return socket;
}
