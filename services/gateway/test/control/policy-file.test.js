import { appendFileSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import t from 'tap';
import { tempDir, waitFor } from '../../../../test/support/processes.js';
import { eventsOf, startNode } from './node.js';

const policyOf = (...users) => `version: 1\nusers:\n${users.map((name) => `  ${name}: {}\n`).join('')}`;
const usersOf = ({ policy }) => policy.current.policy.users.map(({ name }) => name).join();
const becomes = (gateway, users) => waitFor(() => usersOf(gateway) === users, `the users ${users}`);

t.test('every kind of save is noticed, and no bad one replaces a good policy', async (t) => {
  const policyFile = join(tempDir(t), 'policy.yaml');
  writeFileSync(policyFile, policyOf('a'));
  const gateway = await startNode(t, { policyFile });
  t.equal(usersOf(gateway), 'a');

  writeFileSync(policyFile, policyOf('b'));
  t.ok(await becomes(gateway, 'b'), 'in place, at the same size');
  writeFileSync(`${policyFile}.new`, Buffer.from(`\ufeff${policyOf('c').replaceAll('\n', '\r\n')}`, 'utf16le'));
  renameSync(`${policyFile}.new`, policyFile);
  t.ok(await becomes(gateway, 'c'), 'by rename, as UTF-16 with CRLF');

  const good = `${policyOf('d')}  e:\n    groups:\n      - contractors\n`;
  writeFileSync(policyFile, good);
  await becomes(gateway, 'd,e');
  const { revision } = gateway.policy.current;
  const faults = [
    [/empty/, () => writeFileSync(policyFile, '')],
    [/line 6: the file looks half saved/, () => writeFileSync(policyFile, good.slice(0, -5))],
    [/line 3/, () => writeFileSync(policyFile, 'version: 1\nusers:\n  d: { colour: red }\n')],
    [/does not exist/, () => rmSync(policyFile)],
  ];
  for (const [problem, cause] of faults) {
    cause();
    await waitFor(() => problem.test(gateway.policy.fileProblem), `${problem}`);
    t.equal(gateway.policy.current.revision, revision, `${problem}`);
  }
  writeFileSync(policyFile, good);
  await waitFor(() => gateway.policy.fileProblem === undefined);
  t.equal(gateway.policy.current.revision, revision, 'the same text is no new revision');
  t.match(
    await eventsOf(gateway, 'policy.reject'),
    faults.map(([reason]) => ({ reason, actor: 'node:policyFile' })),
  );
});

t.test('a writer that pauses between lines is waited for', async (t) => {
  const policyFile = join(tempDir(t), 'policy.yaml');
  writeFileSync(policyFile, policyOf('a', 'b'));
  const gateway = await startNode(t, { policyFile });
  writeFileSync(policyFile, policyOf('a'));
  // The node shares this thread, so its longer wait cannot end before this one.
  await pause(1000);
  appendFileSync(policyFile, '  c: {}\n');
  await becomes(gateway, 'a,c');
  t.equal(gateway.policy.current.revision, 2, 'the first part was never in force');
  writeFileSync(policyFile, policyOf('a'));
  t.ok(await becomes(gateway, 'a'), 'a file that stays shorter counts');
});

t.test('a Kubernetes ConfigMap is swapped', async (t) => {
  const dir = tempDir(t);
  const publish = (user) => {
    mkdirSync(join(dir, user));
    writeFileSync(join(dir, user, 'policy.yaml'), policyOf(user));
    symlinkSync(user, join(dir, '..data_tmp'));
    renameSync(join(dir, '..data_tmp'), join(dir, '..data'));
  };
  publish('a');
  symlinkSync('..data/policy.yaml', join(dir, 'policy.yaml'));
  const gateway = await startNode(t, { policyFile: join(dir, 'policy.yaml') });
  for (const user of ['b', 'c']) {
    publish(user);
    t.ok(await becomes(gateway, user));
  }
});
