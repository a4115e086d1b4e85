// File events that come all at once, when their channels end, must not take the store from the others.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';

await t.test('a user who keeps files open is stopped, and leaves room', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const scene = await startScene(t, {
    config: { storage: { limit: '32MiB' } },
    edit: (policy) => (policy.users.bob = policy.users.alice),
  });
  const { gateway } = scene;
  writeFileSync(join(scene.sshd.home, 'f'), 'content');

  const client = await scene.client(t);
  const path = `${'./'.repeat(2000)}f`;
  const channels = await Promise.all(Array.from({ length: 8 }, () => client.sftp()));
  let isStopped = false;
  for (let round = 0; round < 90 && !isStopped; round++) {
    const opens = channels.flatMap((sftp) => Array.from({ length: 10 }, () => sftp.open(path, 'r')));
    isStopped = (await Promise.allSettled(opens)).some(({ status }) => status === 'rejected');
  }
  t.ok(isStopped);
  await client[Symbol.asyncDispose]();
  await gateway.waitForEvent({ type: 'session.end', user: 'alice' });

  const count = async (type) => (await gateway.audit({ type })).length;
  const gaps = await gateway.audit({ type: 'audit.gap' });
  const unstored = gaps.reduce((sum, gap) => sum + gap.count, 0);
  t.match(gaps[0], { user: 'alice', missing: 'file-events', reason: /no more room/ });
  t.ok((await count('file.read')) + unstored >= (await count('file.open')), 'each result is stored or counted');
  await waitFor(async () => (await gateway.api('GET', '/v1/storage')).body.users[0]?.limit === 'share');
  t.notOk((await gateway.audit({ type: 'store.room' })).some(({ state }) => state === 'full'));
  t.has(await scene.ssh(['-l', 'bob+web1', 'gw', 'echo in']), { stdout: 'in\n' });
});
