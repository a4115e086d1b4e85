// OpenSSH 10 as the user's client and as the target: every connection has a post-quantum key exchange by default.
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROUTES } from '../access/cast.js';
import { useOpenSsh10 } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { run } from '../support/processes.js';
import { startScene, startTcpServer } from '../support/scene.js';

const KEX = 'mlkem768x25519-sha256';
const VERSION = /OpenSSH_10\./;
/** A jump has two connections. */
const MAX_FIRST_EXCHANGES = 2;

if (needs(t, ...useOpenSsh10())) {
  const scene = await startScene(t);
  const content = randomBytes(1024 * 1024);
  const original = join(scene.dir, 'original');
  writeFileSync(original, content);

  for (const [route, host] of ROUTES) {
    await t.test(`${route}: a command, and a copy across rekeys`, async (t) => {
      const next = await scene.fromNow();
      // The client warns on standard error of a key exchange that is not post-quantum.
      t.has(await scene.ssh([host, 'echo hello; exit 3']), { code: 3, stdout: 'hello\n', stderr: '' });
      t.match(await next('session.start'), { client: VERSION, kex: KEX });
      t.match(await next('upstream.connect'), { server: VERSION, kex: KEX });

      const copy = join(scene.sshd.home, host);
      const config = scene.configFor({ options: { RekeyLimit: '64K' } });
      const { code, stderr } = await run('scp', ['-v', '-F', config, original, `${host}:${copy}`]);
      t.equal(code, 0);
      t.ok(stderr.match(/NEWKEYS received/g).length > MAX_FIRST_EXCHANGES, 'it rekeyed');
      t.ok(readFileSync(copy).equals(content));
    });
  }

  await t.test('a tunnel', async (t) => {
    const echo = await startTcpServer(t);
    t.has(await scene.ssh(['-W', `127.0.0.1:${echo}`, 'gw'], { input: 'ping' }), { code: 0, stdout: 'ping' });
  });
}
