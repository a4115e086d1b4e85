// Legacy scp does not say where its files are. Its events must, or must say that they guess.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../support/peers.js';
import { runOk } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { audited } from './audited.js';

async function stage(t, config) {
  const scene = await startScene(t, { sshd: { config } });
  const { dir, sshd } = scene;
  const files = { [dir]: ['a', 'tree/a', 'back/keep'], [sshd.home]: ['example.com/x', 'one/x', 'three/x', 'three/y'] };
  for (const [side, names] of Object.entries(files)) {
    for (const name of names) {
      mkdirSync(join(side, name, '..'), { recursive: true });
      writeFileSync(join(side, name), name);
    }
  }
  /** The paths of the files that were copied, with `H` for the home directory and `?` after a guess. */
  async function copied(...args) {
    const scp = () => runOk('scp', ['-F', scene.sshConfig, '-O', '-T', ...args], { cwd: dir });
    const { events } = await audited(scene, scp);
    return events
      .filter(({ type }) => type === 'file.read' || type === 'file.write')
      .map(({ path, inferred }) => path.replace(sshd.home, 'H') + (inferred ? '?' : ''));
  }
  return { scene, copied };
}

await t.test('with a target that can be asked', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const { scene, copied } = await stage(t);
  const { home } = scene.sshd;
  t.same(await copied('a', `web1:${home}/authorized_keys`), ['H/authorized_keys']);
  t.same(await copied('a', 'proxied:example.com'), ['example.com/a']);
  t.same(await copied('-r', 'tree', 'proxied:copy'), ['copy/a']);
  t.same(await copied('-r', 'tree', 'proxied:copy'), ['copy/tree/a'], 'the second time, it is there');
  t.same(await copied('-r', 'tree', 'proxied:slash/'), ['slash/a']);
  t.same(await copied('a', 'proxied:~/one'), ['H/one/a']);
  t.same(await copied('proxied:~/*e/x', 'back'), ['H/one/x?', 'H/three/x?'], 'told apart by size');
  t.same(await copied('proxied:example.com/* three/*', 'back'), [
    'example.com/a',
    'example.com/x?',
    'three/x?',
    'three/y',
  ]);

  await t.test('an upload without a closing zero is not ok when the target could not store it', async (t) => {
    if (!existsSync('/dev/full')) return t.pass('needs /dev/full', { skip: true });
    const { ofType } = await audited(scene, () =>
      scene.ssh(['proxied', 'scp -t /dev/full'], { input: 'C0644 2 f\nhi' }),
    );
    t.match(ofType('file.write'), [{ path: '/dev/full', result: /^error: .*No space/ }]);
  });

  await t.test('a command that is no longer followed leaves a gap', async (t) => {
    const input = 'D0755 0 d\nExit\nC0644 2 unseen\nhi\0';
    const { ofType } = await audited(scene, () => scene.ssh(['proxied', 'scp -r -t .'], { input }));
    const [{ recording }] = ofType('recording.start');
    t.match(ofType('audit.gap'), [{ missing: 'file-events', reason: /malformed/, recording }]);
    t.match((await scene.gateway.api('GET', `/v1/recordings/${recording}`)).body, 'unseen');
  });
});

for (const [name, config] of Object.entries({
  'one session': { MaxSessions: 1 },
  'no SFTP': { Subsystem: 'sftp /bin/false' },
})) {
  await t.test(`a target with ${name} still copies, and guesses are marked`, async (t) => {
    if (!needs(t, 'openssh-client', 'openssh-server')) return;
    const { copied } = await stage(t, config);
    t.same(await copied('a', 'proxied:authorized_keys'), ['authorized_keys/a?']);
    t.same(await copied('a', 'proxied:one/'), ['one/a']);
  });
}
