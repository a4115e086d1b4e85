// Random pipelined requests go to OpenSSH's server directly and through the gateway.
import assert from 'node:assert/strict';
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { FUZZ } from '../../packages/ssh/test/keys/fuzzing.js';
import { SFTP_SERVER, openSshServer } from '../../packages/ssh/test/sftp/servers.js';
import { ask } from '../../services/gateway/test/evidence/sftp-session.js';
import { needs } from '../support/peers.js';
import { tempDir } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { audited } from './audited.js';
import { differences, shapeOf, snapshot } from './disk.js';
import { pipeline } from './raw-sftp.js';

/** Each run is a session with a real server, so there are fewer than of other properties. */
const RUNS = Math.ceil(FUZZ.numRuns / 10);
const APPEND = 0x4;
/** OpenSSH's first handle. Each file is closed before the next is opened, so it is always this one. */
const handle = Buffer.alloc(4);

// Links point only downwards and `..` follows a name, so nothing leads out of the directory.
const name = fc.constantFrom('a', 'b', 'c', 'd', 'l');
const path = fc
  .tuple(fc.constantFrom('', '', './', 'd/', 'l/', 'd/../', 'a/'), name, fc.constantFrom('', '', '', '\0'))
  .map((parts) => parts.join(''));
const attributes = fc.constantFrom({ mode: 0o600 }, { mode: 0o755 }, { atime: 1, mtime: 2 });
const request = (kind, fields) =>
  fc
    .record({ id: fc.nat(2), spare: fc.constantFrom('', '', 'x', ask(1, 'remove', { path: 'a' })), ...fields })
    .map(({ id, ...rest }) => ask(id, kind, { ...rest, handle }));

const onHandle = fc.oneof(
  {
    weight: 3,
    arbitrary: request('write', { content: fc.constantFrom(0, 1, 100, 40_000).map((size) => 'x'.repeat(size)) }),
  },
  request('read', { length: fc.nat(50) }),
  request('fsetstat', { attributes }),
);
const flags = fc.oneof(fc.nat(0xff), fc.constantFrom(0x1a, 0x0b, 0x02)).map((bits) => bits | APPEND);
const step = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.tuple(request('open', { path, flags }), fc.array(onHandle, { maxLength: 4 }), request('close')),
  },
  ...['remove', 'rmdir', 'mkdir', 'stat'].map((kind) => request(kind, { path })),
  ...['rename', 'posixRename', 'hardlink'].map((kind) => request(kind, { path, newPath: path })),
  request('symlink', { path: name, newPath: path }),
  request('setstat', { path, attributes }),
  onHandle,
);
const sessions = fc.array(step, { minLength: 5, maxLength: 40, size: 'max' }).map((steps) => steps.flat(2));

function prepare(root) {
  mkdirSync(join(root, 'd'), { recursive: true });
  for (const file of ['a', 'd/b']) writeFileSync(join(root, file), 'content');
  symlinkSync('d', join(root, 'l'));
  return root;
}

/** What a client can tell of a reply. The gateway has its own words for a handle that is not open. */
const outcomeOf = ({ id, kind, status, content }) => [id, kind, status === 'ok', content];

t.test('the replies and the disk are as without the gateway, and the audit matches the disk', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const dir = tempDir(t);
  const [control, root] = [join(dir, 'control'), join(dir, 'root')];
  const scene = await startScene(t, { sshd: { config: { Subsystem: `sftp ${SFTP_SERVER} -d ${root}` } } });
  const client = await scene.client(t);
  let changes = 0;
  const property = fc.asyncProperty(sessions, fc.constantFrom(7, 100, 1000, Infinity), async (packets, size) => {
    for (const side of [control, root]) rmSync(side, { recursive: true, force: true });
    const expected = await pipeline(
      openSshServer(t, prepare(control)).stream.on('error', () => {}),
      packets,
    );
    const before = snapshot(prepare(root));
    const pieces = Math.max(size, Math.ceil(Buffer.concat(packets).length / 500));
    const { result, events } = await audited(scene, async () =>
      pipeline((await client.subsystem('sftp')).stdout, packets, pieces),
    );
    assert.deepEqual(result.map(outcomeOf), expected.map(outcomeOf));
    assert.deepEqual(shapeOf(snapshot(root), root), shapeOf(snapshot(control), control));
    assert.deepEqual(differences(root, before, events), []);
    changes += events.filter(({ type, result }) => type !== 'file.read' && result === 'ok').length;
  });
  await fc.assert(property, { ...FUZZ, numRuns: RUNS });
  t.ok(changes > RUNS, `${changes} changes were made`);
});
