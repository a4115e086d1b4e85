import { once } from 'node:events';
import t from 'tap';
import { generateKey } from '@sallyport/ssh';
import { sshConfig } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { run } from '../support/processes.js';
import { refusal, roundTrip, startRig, userKey } from './rig.js';
import { echo } from './target.js';

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, n) => make(n)));
const wrongKeys = await times(10, () => generateKey('ed25519'));
const limits = {
  unauthenticated: 12,
  unauthenticatedPerSource: 5,
  authFailures: 2,
  failuresBeforePenalty: 3,
  sessions: 4,
  channelsPerSession: 5,
  listenersPerSession: 2,
};
const rig = await startRig(t, { config: { limits, ssh: { proxyProtocolFrom: ['127.0.9.1'] } } });
t.afterEach(() => rig.untilIdle());

/** A connection that the gateway has taken, and that says nothing. */
async function silent(t, from, header = '') {
  const socket = await rig.dial(from);
  t.teardown(() => socket.destroy());
  socket.write(header);
  await once(socket, 'data');
  return socket;
}

async function login(t, user, options) {
  const client = await rig.login(user, options);
  t.teardown(() => client.close());
  return client;
}

async function failsLogin(from, auth = wrongKeys.slice(0, 1)) {
  const message = await refusal(rig.login('alice', { from, auth }));
  await rig.untilMetric('connections_unauthenticated', 0);
  return message;
}

await t.test('connections that have not logged in, from one source', async (t) => {
  const held = await times(5, () => silent(t, '127.0.0.2'));
  t.match(await refusal(rig.login('alice', { from: '127.0.0.2' })), /Your address has 5 connections that have not/);
  t.equal(await rig.metric('connections_refused_total{reason="source-limit"}'), 1);
  if (needs(t, 'openssh-client')) {
    const args = ['-F', sshConfig(rig.dir), '-b', '127.0.0.2', '-p', `${rig.sshPort}`, 'alice@127.0.0.1'];
    t.match(await run('ssh', args), { code: 255, stderr: /Your address has 5 connections/ }, 'ssh shows the reason');
  }
  (await rig.login('alice', { from: '127.0.0.3' })).close();
  held[0].destroy();
  await rig.untilMetric('connections_unauthenticated', 4);
  (await rig.login('alice', { from: '127.0.0.2' })).close();
  held.forEach((socket) => socket.destroy());
});

await t.test('behind a load balancer, the source in the header is the one that counts', async (t) => {
  const header = (source) => `PROXY TCP6 ${source} ::1 40000 22\r\n`;
  const through = async (source) => {
    const stream = await rig.dial('127.0.9.1');
    stream.write(header(source));
    return rig.login('alice', { stream });
  };
  const held = await times(5, (n) => silent(t, '127.0.9.1', header(`2001:db8::${n + 1}`)));
  t.match(await refusal(through('2001:db8::99')), /Your address has 5 connections/);
  (await through('2001:db8:0:1::1')).close();
  await rig.waitForEvent({ type: 'session.start' }, ({ source }) => source === '[2001:db8:0:1::1]:40000');
  held.forEach((socket) => socket.destroy());
});

await t.test('connections that have not logged in, in all', async (t) => {
  const held = await times(12, (n) => silent(t, `127.0.0.${10 + (n % 3)}`));
  t.match(await refusal(rig.login('alice', { from: '127.0.0.10' })), /The gateway has too many connections/);
  (await rig.login('alice')).close();
  await rig.until(() => held.some((socket) => socket.closed), 'an idle connection to make room');
  t.equal(held.filter((socket) => socket.closed).length, 1);
  held.forEach((socket) => socket.destroy());
});

await t.test('wrong guesses on one connection', async (t) => {
  await rig.api('PUT', '/v1/users/carol', { password: true });
  await rig.api('PUT', '/v1/users/carol/password', { password: 'the right password' });
  const guessing = (...guesses) => ({ from: '127.0.0.20', auth: guesses.map((password) => ({ password })) });
  (await rig.login('carol', guessing('wrong', 'the right password'))).close();
  const third = rig.login('carol', guessing('wrong', 'wrong again', 'the right password'));
  t.match(await refusal(third), /too many authentication failures/);
});

await t.test('a source that keeps failing is shut out for a while, and no other is', async (t) => {
  const from = '127.0.0.30';
  for (let n = 0; n < 4; n++) t.match(await failsLogin(from), /The server refused alice/);
  const shutOut = async () => /Too many failed logins from your address. Wait \d+ s/.test(await failsLogin(from));
  await rig.until(shutOut, 'a penalty');
  (await rig.login('alice', { from: '127.0.0.31' })).close();
  const getsIn = () => rig.login('alice', { from }).catch(() => undefined);
  (await rig.until(getsIn, 'the penalty to end')).close();
});

await t.test('an agent with several keys earns no penalty and no failure', async (t) => {
  const from = '127.0.0.40';
  for (let n = 0; n < 6; n++) {
    (await rig.login('alice', { from, auth: [...wrongKeys, userKey] })).close();
    await rig.untilMetric('sessions_active', 0);
  }
  t.match(await failsLogin(from, wrongKeys), /The server refused alice/);
  const isOwn = ({ source }) => source.startsWith(`${from}:`);
  await rig.waitForEvent({ type: 'auth.failure' }, isOwn);
  t.has((await rig.audit({ type: 'auth.failure' })).filter(isOwn), { length: 1, 0: { attempts: 10 } });
  (await rig.login('alice', { from })).close();
});

await t.test('sessions on the node, and of one user', async (t) => {
  const clients = await times(4, () => login(t, 'alice'));
  t.match(await refusal(rig.login('bob')), /the gateway is at its limit of 4 sessions/);
  clients.forEach((client) => client.close());
  await rig.untilMetric('sessions_active', 0);

  await rig.api('PUT', '/v1/users/bob', { ...rig.policy.users.bob, maxSessions: 2 });
  const racing = await Promise.allSettled(Array.from({ length: 4 }, () => login(t, 'bob')));
  t.match(
    racing.flatMap(({ reason }) => reason?.message ?? []),
    { length: 2, 0: /may have 2 sessions at a time/ },
  );
  racing.forEach(({ value }) => value?.close());
});

await t.test('channels of a session, those inside a jump included', async (t) => {
  const client = await login(t, 'alice');
  const racing = await Promise.allSettled(Array.from({ length: 8 }, () => client.dial(rig.echo)));
  t.match(
    racing.flatMap(({ reason }) => reason?.message ?? []),
    { length: 3, 0: /5 channels/ },
  );
  const streams = racing.flatMap(({ value }) => value ?? []);
  t.equal(await roundTrip(streams[0]), 'ping');
  streams.slice(0, 2).forEach((stream) => stream.destroy());
  await rig.untilMetric('channels_active', 3);

  const inner = await rig.login('deploy', { stream: await client.dial({ host: 'web1', port: 22 }) });
  await inner.spawn('cat');
  t.match(await refusal(inner.spawn('cat')), /a session may have 5 channels/);
  client.close();
});

await t.test('listeners of a session', async (t) => {
  const client = await login(t, 'alice');
  const listen = () => client.listen({ host: '127.0.0.1', port: 0 }, echo);
  const [first] = await times(2, listen);
  await t.rejects(listen());
  t.ok(await rig.waitForEvent({ type: 'access.denied' }, ({ reason }) => reason === 'a session may have 2 listeners'));
  await first.close();
  await t.resolves(listen());
  client.close();
});

await t.test('the size of a packet', async (t) => {
  const socket = await rig.dial('127.0.0.50');
  socket.write(Buffer.concat([Buffer.from('SSH-2.0-Large\r\n'), Buffer.from([0, 0x10, 0, 4, 4, 20, 0, 0])]));
  t.match(Buffer.concat(await socket.toArray()).toString('latin1'), /packet.*(length|bytes)/i);
});

await t.test('the audit is whole', async (t) => {
  await rig.checkAudit(t);
  t.same(rig.errors(), []);
});
