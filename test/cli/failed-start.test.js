import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { runCli, writeConfig } from '../support/gateway.js';
import { tempDir } from '../support/processes.js';

t.test('a node that cannot start says why, once', async (t) => {
  const taken = createServer().listen(0, '127.0.0.1');
  t.teardown(() => void taken.close());
  await once(taken, 'listening');
  const listen = `127.0.0.1:${taken.address().port}`;
  const dir = tempDir(t);
  writeFileSync(join(dir, 'file'), '');
  const cases = [
    [{ wrokers: 2 }, /sallyport\.yaml, line \d+: wrokers: unknown key/],
    [{ ssh: { listen } }, /already in use.*ssh\.listen/],
    [{ admin: { listen } }, /already in use.*admin\.listen/],
    [{ dataDir: join(dir, 'file', 'data') }, /file\/data/],
    [{ policyFile: 'missing.yaml' }, /missing\.yaml/],
  ];
  for (const [config, message] of cases) {
    const { configFile } = await writeConfig(tempDir(t), config);
    const { code, stdout, stderr } = await runCli(['serve', '--config', configFile]);
    t.same([code, stdout], [1, '']);
    t.match(stderr, message);
    t.match(stderr, /^sallyport: .*\n(?: {2}\S.*\n)?$/, 'with no log and no stack');
  }
});
