import { startRefusingBucket } from '../../../test/support/minio.js';
import { command, pruneAll, record } from './engines.js';

export const CERTIFICATE = {
  user: 'alice',
  keyId: 'k',
  fingerprint: 'SHA256:x',
  principals: ['alice'],
  expiresAt: '2099-01-01',
};

export const SIGN_IN = {
  issuer: 'https://id.example',
  subject: 'sub-dave',
  name: 'dave',
  groups: ['dev'],
  check: { secret: 'refresh', at: 0 },
  checkUntil: Date.parse('2099-01-01'),
  source: '192.0.2.1',
};
export const LEASE = {
  fingerprint: 'SHA256:dave',
  key: 'ssh-ed25519 AAAA',
  comment: 'laptop',
  expiresAt: '2099-01-01T00:00:00.000Z',
  method: 'portal',
  source: '192.0.2.1',
};

export const REQUEST = {
  user: 'alice',
  holder: 'user:alice',
  identity: null,
  revision: 1,
  agent: null,
  rule: 'prod',
  target: 'web1',
  login: 'root',
  endpoint: null,
  actions: ['shell'],
  command: null,
  session: null,
  reason: 'disk full',
  source: '192.0.2.1',
  durationMs: 80 * 365 * 86_400_000,
  count: 1,
  needsOwner: false,
};
export const LIMITS = { pendingMs: 3_600_000, pending: 2, active: 2 };
export const WORKLOAD_KEY = {
  kind: 'workload',
  user: 'job',
  holder: 'workload:job',
  fingerprint: 'SHA256:job',
  source: '192.0.2.1',
  expiresAt: LEASE.expiresAt,
  claims: { iss: 'https://ci.example', sub: 'repo:shop' },
};

export const SYNC = {
  name: 'prod',
  data: Buffer.from('hosts'),
  change: { targets: 9, added: 1, removed: 0, changed: 0, addedHosts: ['web9'], removedHosts: [], changedHosts: [] },
  heldBack: { count: 5, of: 8, hosts: ['web1'] },
};

/** An identity with a lease, a group from SCIM and a browser's session. */
async function fillPeople(store) {
  const { id } = await store.identities.signIn(SIGN_IN);
  await store.identities.lease({ ...LEASE, identity: id });
  await store.directory.createUser({ userName: 'dave', externalId: SIGN_IN.subject }, 'okta');
  await store.directory.createGroup({ displayName: 'ops', members: [{ op: 'add', ids: [id] }] }, 'okta');
  const { expiresAt } = LEASE;
  await store.tickets.issue({ kind: 'portal', holder: `identity:${id}`, expiresAt, body: {}, perHolder: 1 });
}

/** Writes a row into each table of access and of the cluster. Gives an API token. */
export async function fillTables(store) {
  await store.nodes.join('0.1.0');
  await store.policy.save({ text: 'version: 1\n', comment: 'first' }, 'ann');
  await store.secrets.set('ca', 'private', 'ann');
  await store.passwords.set('alice', 'hash', 'ann');
  await store.totp.set('alice', 'JBSWY3DP', 'ann');
  await store.totp.consume('alice', 7);
  await store.locks.create({ user: 'bob', reason: 'left' }, 'ann');
  await store.hostKeys.trust('web1', 'ssh-ed25519 AAAA');
  for (const serial of ['1', '2'])
    await store.certificates.record({ ...CERTIFICATE, serial, authority: 'SHA256:ca' }, 'ann');
  await store.certificates.revoke('1', 'ann');
  await store.cursors.set('syslog', 3);
  await store.totp.guess('alice');
  await store.passwords.set('gone', 'hash', 'ann');
  await store.policy.save(
    { text: 'version: 1\n\n', members: { left: ['gone'], joined: [], staying: ['alice'] } },
    'ann',
  );
  await store.inventories.save(SYNC, { revision: 9, version: 0 }, 'ann');
  await store.addresses.save(new Map([['web1.example', ['192.0.2.10']]]));
  await store.seats.take({ session: 'next', user: 'alice', limit: 9, here: [] });
  await store.nodes.announce({ addresses: ['192.0.2.2'], ports: [2222] });
  await fillPeople(store);
  await store.requests.create({ ...REQUEST, count: 0 }, LIMITS);
  await store.machineKeys.add(WORKLOAD_KEY, { limit: 1, token: { id: 'used', until: LEASE.expiresAt } });
  const amounts = { sessionMs: 5000, channelMs: 0, logins: 1, refusals: 2, bytesIn: 3, bytesOut: 4 };
  await store.history.add({ since: Date.now() - 5000, until: Date.now(), ...amounts });
  await store.room.charge('2026-01-31', [{ consumer: 'alice', bytes: 9, recorded: 5 }]);
  return (await store.tokens.create({ name: 'ci', role: 'auditor', owner: 'alice' }, 'ann')).token;
}

/** Writes activities of each kind: opened by a pruned event, ended, active, interrupted, replaced, cut and deleted. */
export async function fillLists(store) {
  const start = (session) => ({ type: 'session.start', session, user: 'alice', source: '192.0.2.1:5' });
  const who = { session: 's1', user: 'alice' };
  const forward = { ...who, channel: 1, destination: 'db:5432', address: '192.0.2.9:5432' };
  const registration = { ...who, target: 'nat1' };
  await store.audit.append([start('old-open'), start('old-ended')]);
  await store.audit.append(Array.from({ length: 1005 }, () => ({ type: 'auth.failure', source: 'x' })));
  await pruneAll(store);
  await store.audit.append([
    { type: 'session.end', session: 'old-ended', user: 'alice', bytesIn: 1, bytesOut: 2 },
    start('s1'),
    command('uptime', { target: 'web1' }),
    { type: 'exec.end', ...who, channel: 0, exitStatus: 0, bytesIn: 3, bytesOut: 4 },
    { type: 'forward.open', ...forward },
    { type: 'forward.progress', ...forward, bytesIn: 5, bytesOut: 6 },
    { type: 'target.register', ...registration },
    { type: 'target.unregister', ...registration },
    { type: 'target.register', ...registration },
  ]);
  await store.sessions.report([{ id: 's1', bytesIn: 7, bytesOut: 8 }]);
  await record(store, 'ended', ['load average', 'größe'], { command: 'top' });
  await store.audit.append([{ type: 'recording.cut', session: 'session-ended', recording: 'ended', stream: 'input' }]);
  await record(store, 'converted', ['load before'], { plain: true });
  await store.encryption.encryptAll('ann');
  await record(store, 'interrupted', ['load shed'], { end: false, plain: true });
  await store.sessions.closeOut(['session-interrupted']);
  await record(store, 'running', ['load on'], { end: false });
}

/** After `fillLists`: leaves the row of an upload that failed, with which a store verifies without a bucket. */
export async function fillArchive(t, open) {
  const store = await open({ archive: { url: 's3://bucket/gw', endpoint: await startRefusingBucket(t), afterMs: 0 } });
  await t.rejects(store.archive.advance('ended'), { code: 'ARCHIVE_UNAVAILABLE' });
  await store.close();
}
