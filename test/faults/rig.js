// A gateway with the probe in it, a target and an echo server behind it, and users who log in with the library.
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { connect as connectTcp } from 'node:net';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { connect, generateKey, payloads } from '@sallyport/ssh';
import pg from 'pg';
import { startGateway } from '../support/gateway.js';
import { runOk, tempDir } from '../support/processes.js';
import { startTcpServer } from '../support/scene.js';
import { databaseOf } from './engine.js';
import { serveTarget, startTarget, takeChannel } from './target.js';

const PROBE = new URL('probe.js', import.meta.url).href;
const OPENING = /\.(start|open)$/;
const CLOSING = /\.(end|close)$/;

export const userKey = await generateKey('ed25519');

/**
 * What outlives a gateway: `policy`, by which alice and bob may do everything on `web1` and on loopback, and `echo`,
 * a destination. `onCommand` and `onDial` hear of what reaches those two.
 */
export async function startBackends(t, { onCommand, onDial } = {}) {
  const web1 = await startTarget(t, (socket) =>
    serveTarget(socket, { onChannel: (open) => takeChannel(open, onCommand) }),
  );
  const port = await startTcpServer(t, (socket) => {
    onDial?.();
    socket.setNoDelay(true).pipe(socket);
  });
  const user = () => ({ keys: [userKey.publicKey.toString()] });
  const rule = (name, allow) => ({ name, who: ['*'], allow, destinations: ['127.0.0.1:*'], binds: ['127.0.0.1:*'] });
  const policy = {
    version: 1,
    users: { alice: user(), bob: user() },
    targets: { web1 },
    rules: [
      { ...rule('web', ['shell', 'exec', 'connect', 'listen']), targets: ['*'], logins: ['deploy'] },
      rule('tunnels', ['connect', 'listen']),
    ],
  };
  return { policy, echo: { host: '127.0.0.1', port } };
}

/** Options are those of `startGateway`, and `backends` to share. The result adds the members below to both. */
export async function startRig(t, { backends, dataDir = tempDir(t), config, ...options } = {}) {
  backends ??= await startBackends(t);
  const nodeArgs = ['--import', PROBE, '--disable-warning=ExperimentalWarning'];
  const database = await databaseOf(dataDir);
  const place = { dataDir, config: { database, ...config } };
  const gateway = await startGateway(t, { policy: backends.policy, nodeArgs, ...place, ...options });
  const sockets = new Set();
  let orders = 0;
  t.teardown(() => sockets.forEach((socket) => socket.destroy()));

  const rig = {
    ...gateway,
    ...backends,
    backends,
    database,
    until: gateway.process.until,

    /** A TCP connection to the gateway from a loopback address. */
    async dial(localAddress = undefined, port = gateway.sshPort) {
      const socket = connectTcp({ host: '127.0.0.1', port, localAddress, noDelay: true });
      sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
      await once(socket, 'connect');
      return socket;
    },

    /** A client, with its `socket`. Options are those of `connect`, and `from`, a loopback address. */
    async login(user = 'alice+web1', { from, stream, ...rest } = {}) {
      stream ??= await rig.dial(from);
      const client = await connect({ host: 'gateway', user, auth: [userKey], verifyHost: () => true, stream, ...rest });
      return Object.assign(client, { socket: stream });
    },

    /** Has the probe in `main`, `store` or `session-N` carry out an order, and gives its answer. */
    async order(thread, order, value) {
      const id = ++orders;
      gateway.process.stdin.write(`${JSON.stringify({ id, thread, order, value })}\n`);
      return JSON.parse((await gateway.process.waitForOutput(new RegExp(`^probe ${id} (.*)\n`, 'm')))[1]);
    },

    /** Keeps a thread busy. Gives the function that lets it go on. */
    async stall(thread) {
      const file = join(gateway.dir, `stall-${thread}`);
      writeFileSync(file, '');
      await rig.order(thread, 'stall', file);
      return () => rmSync(file);
    },

    /** The sum of the samples that begin like this, after `sallyport_`. */
    async metric(name) {
      const lines = (await gateway.api('GET', '/metrics')).body.split('\n');
      const samples = lines.filter((line) => [' ', '{'].some((next) => line.startsWith(`sallyport_${name}${next}`)));
      if (samples.length === 0 && !name.includes('{')) throw new Error(`There is no metric ${name}`);
      return samples.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    },
    untilMetric: (name, value) => rig.until(async () => (await rig.metric(name)) === value, `${name} to be ${value}`),
    readiness: () => gateway.api('GET', '/readyz'),
    untilReady: (status = 200) => rig.until(async () => (await rig.readiness()).status === status, `/readyz ${status}`),
    list: async (path) => (await gateway.api('GET', path)).body.items,
    workers: async () => (await rig.list('/v1/nodes')).find(({ pid }) => pid === gateway.process.pid).status.workers,
    threads: async () => ['main', 'store', ...(await rig.workers()).map(({ id }) => `session-${id}`)],

    /** Keeps everyone else from writing to the store. Gives the function that lets them again. */
    async lockStore() {
      if (!database) {
        const holder = new DatabaseSync(join(dataDir, 'sallyport.db'), { timeout: 60_000 });
        holder.exec('begin immediate');
        return () => holder.close();
      }
      const holder = new pg.Client(database).on('error', () => {});
      await holder.connect();
      await holder.query('begin; lock table nodes, events, chunks in exclusive mode');
      return () => holder.end();
    },

    /** Sets a soft limit of the running process, such as `nofile` or `fsize`. */
    limit: (name, value) => runOk('prlimit', [`--pid=${gateway.process.pid}`, `--${name}=${value}:`]),

    /** The messages of what it has logged as errors. */
    errors: () => gateway.process.stderr().match(/^.*"level":(50|60|"error"|"fatal").*$/gm) ?? [],

    /** Waits until the gateway counts no connection, and has written all that it had to. */
    async untilIdle() {
      for (const name of ['connections_unauthenticated', 'sessions_active', 'channels_active', 'audit_queue_depth']) {
        await rig.untilMetric(name, 0);
      }
      await rig.until(async () => (await rig.list('/v1/sessions?state=active')).length === 0, 'the store to agree');
    },

    /** For when all clients have left: nothing is open, all that began has ended once, and the chain verifies. */
    async checkAudit(t) {
      await rig.untilIdle();
      const events = await gateway.audit();
      t.same(unbalanced(events), [], 'all that began has ended, once');
      t.has((await gateway.api('POST', '/v1/audit/verify')).body, { ok: true }, 'the chain verifies');
      return events;
    },
  };
  return rig;
}

/** The sessions, channels, listeners and recordings whose events are not one opening and then one closing. */
function unbalanced(events) {
  const paired = events.filter(({ session, type }) => session && (OPENING.test(type) || CLOSING.test(type)));
  const subjects = Map.groupBy(paired, ({ type, session, channel, listener }) =>
    [session, type.split('.')[0], channel ?? listener].join(' '),
  );
  return [...subjects.values()].filter(
    (own) => own.length !== 2 || !OPENING.test(own[0].type) || !CLOSING.test(own[1].type),
  );
}

/** Sends `text` on a stream that echoes, and gives what comes back. Rejects if the stream ends first. */
export function roundTrip(stream, text = 'ping') {
  return new Promise((resolve, reject) => {
    let received = '';
    const settle = (outcome, value) => {
      stream.off('data', take).off('close', ended).off('end', ended).pause();
      outcome(value);
    };
    const take = (chunk) => (received += chunk).length >= text.length && settle(resolve, received);
    const ended = () => settle(reject, new Error('The stream ended before its echo'));
    if (stream.destroyed) return ended();
    stream.on('data', take).on('close', ended).on('end', ended).resume().write(text);
  });
}

/** Why a command does not start: the refusal of its channel, or the standard error that came before its own. */
export async function commandRefusal(client, command = 'echo never') {
  let told = '';
  try {
    const channel = await client.openChannel('session');
    channel.receive({ data: (data) => (told += data), request: ({ reply }) => reply(false), eof() {}, close() {} });
    const started = await channel.request('exec', payloads.exec.encode({ command: Buffer.from(command) }));
    channel.close();
    return started ? 'it was not refused' : told;
  } catch (error) {
    return error.message;
  }
}

/** The message of what a promise rejects with. */
export function refusal(promise) {
  return promise.then(
    () => 'it was not refused',
    (error) => error.message,
  );
}
