import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { needs } from '../support/peers.js';
import { run, start } from '../support/processes.js';

t.test('the demo runs, stays up, and cleans up', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const script = fileURLToPath(new URL('../../scripts/demo.js', import.meta.url));
  const demo = start(t, process.execPath, ['--conditions=sallyport-source', script]);
  await demo.waitForOutput(/sessions list .*\n/);
  const shown = demo.stdout();
  t.match(shown, /^Hello from web1, which runs \w+$[^]*^Hello from a web server/m);
  t.match(shown, /auth\.success[^]*exec\.start[^]*forward\.close .*bytesOut=[1-9][^]*access\.denied/);

  const [, config, destination] = /^ {2}ssh -F (\S+) (\S+)$/m.exec(shown);
  const shell = await run('ssh', ['-tt', '-F', config, destination], { input: 'echo $((6 * 7)); exit 3\n' });
  t.match(shell, { code: 3, stdout: /42/ }, 'the line to paste gives a shell');
  const [, url, token] = /Console: (\S+)\s+Token: +(\S+)/.exec(shown);
  const reply = await fetch(`${url}/v1/recordings?q=42`, { headers: { authorization: `Bearer ${token}` } });
  t.has((await reply.json()).items, [{ user: 'alice', terminal: true }], 'which is recorded');

  t.has(await demo.stop('SIGINT'), { code: 0 });
  t.notOk(existsSync(dirname(config)), 'its files are gone');
  await t.rejects(fetch(`${url}/healthz`), 'and so is its gateway');
});
