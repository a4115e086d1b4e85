import { createHash } from 'node:crypto';
import { adoptEnv, startMinio } from '../../../test/support/minio.js';
import { needs } from '../../../test/support/peers.js';
import { MIGRATIONS, TYPES } from '../src/database/migrations.ts';
import { onBothEngines } from './engines.js';
import { layDown, readFormat } from './frozen.js';
import { played } from './recording-keys.js';
import { WORKLOAD_KEY } from './sample.js';

/** Gives the settings of an archive that has these objects. */
async function archiveOf(t, objects) {
  const minio = await startMinio(t);
  adoptEnv(minio.env);
  const bucket = await minio.createBucket();
  for (const { key, data } of objects) await bucket.write(key, data);
  return { url: bucket.url, endpoint: minio.endpoint, afterMs: 0 };
}

onBothEngines((test) => {
  for (const [index, migration] of MIGRATIONS.entries()) {
    test(`a store of format version ${index + 1} opens whole`, async (t, { open, options }) => {
      const frozen = readFormat(index + 1);
      const digest = createHash('sha256').update(migration(TYPES.postgres).replace(/\s+/g, ' ')).digest('hex');
      t.equal(digest, frozen.migration, 'the migration is as it was released');
      await layDown(options, index + 1, frozen.rows);

      if (frozen.objects && !needs(t, 'minio', 'curl')) return;
      const store = await open(frozen.objects && { archive: await archiveOf(t, frozen.objects) });
      const recordings = index + 1 >= 7 ? 5 : 1;
      t.match(await store.audit.verify(), { ok: true, events: frozen.rows.events.length + 1, recordings });
      t.match(await store.policy.get(1), { revision: 1, text: 'version: 1\n' });
      t.match(await store.sessions.get('s1'), { user: 'alice', channels: [{ details: { command: 'uptime' } }] });
      t.match((await store.recordings.list({ q: 'load' })).items, [{ id: 'r1', hits: [{ atMs: 1000 }] }]);
      t.match(await store.tokens.authenticate('example'), { name: 'ci', role: 'auditor' });
      t.match(await store.locks.active(), [{ user: 'bob' }]);
      t.match((await store.nodes.list()).items, [{ id: 'n1' }]);
      t.same(await store.certificates.revoked(), ['1']);
      t.equal(await store.hostKeys.get('web1'), 'ssh-ed25519 AAAA');
      t.equal(await store.cursors.get('syslog'), 3);
      t.equal(await store.secrets.get('ca'), 'private');
      t.equal(await store.passwords.get('alice'), 'hash');
      if (index + 1 >= 3) {
        t.ok((await store.totp.guess('alice')) > 0);
        t.same(await store.addresses.all(), new Map([['web1.example', ['192.0.2.10']]]));
        t.match(await store.nodes.endpoints(), [{ ports: [2222] }]);
        t.same((await store.departures.reinstate(1, 3, 'ann')).restored, {
          password: true,
          totp: true,
          certificates: [],
          tokens: ['laptop'],
        });
        t.same([await store.passwords.get('carol'), await store.totp.get('carol')], ['her hash', 'HERSECRET']);
        t.match(await store.tokens.authenticate('dormant'), { name: 'laptop', owner: 'carol' });
      }
      if (index + 1 >= 4) {
        const dave = { name: 'dave', holdsName: true, groups: [{ name: 'dev' }, { name: 'ops' }] };
        t.has((await store.identities.list()).items, [{ ...dave, leases: [{ fingerprint: 'SHA256:dave' }] }]);
        t.has(await store.identities.takeChecks(1, 0), [
          { subject: 'sub-dave', secret: '{"token":"refresh","fromIdToken":{}}' },
        ]);
        t.has(await store.tickets.get('portal', 'cookie'), { holder: 'identity:i1' });
      }
      if (index + 1 >= 5) {
        const granted = { state: 'active', target: 'web1', reason: 'disk full', approvals: [{ name: 'bob' }] };
        t.has(await store.requests.open(), [granted]);
        t.has((await store.requests.list({ state: 'denied' })).items, [{ command: 'reboot', ending: { by: 'bob' } }]);
        t.has(
          (await store.machineKeys.live()).toSorted((a, b) => a.kind.localeCompare(b.kind)),
          [
            { agent: 'bot', targets: ['web1'], basis: { name: 'alice' } },
            { user: 'job', claims: { sub: 'repo:shop' } },
          ],
        );
        await t.rejects(store.machineKeys.add(WORKLOAD_KEY, { limit: 9, token: { id: 'used' } }), /used already/);
      }
      if (index + 1 >= 6) {
        t.has(await store.policy.current(), { revision: 3, text: 'version: 1 # 😁\nusers: {}\n' });
        t.has(await store.inventories.all(), [{ name: 'prod', error: 'down', heldBack: { count: 5 } }]);
        t.equal(
          Buffer.from((await store.inventories.list('prod')).data)
            .subarray(0, 2)
            .toString('hex'),
          '1f8b',
        );
        const clock = t.capture(Date, 'now', () => frozen.rows.history[0].until);
        t.has((await store.history.read('1h')).steps, [{ sessionMs: 120_000, logins: 2, bytesOut: 4096 }]);
        clock.restore();
      }
      if (index + 1 >= 7) {
        for (const id of ['archived', 'encrypted', 'plain']) t.same(await played(store, id), [`Text of ${id}`, 'end']);
        t.match(await played(store, 'r1'), ['größe', /load/], 'it was encrypted later');
        await t.rejects(played(store, 'offline'), /Only an offline key/);
        t.ok((await store.recordings.get('archived')).archive);
        const found = (await store.recordings.list({ q: 'text OF' })).items;
        t.same(found.map(({ id }) => id).sort(), ['archived', 'encrypted', 'offline', 'plain']);
      }
      t.same([await store.totp.get('alice'), await store.totp.consume('alice', 7)], ['JBSWY3DP', false]);
    });
  }
});
