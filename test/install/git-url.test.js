import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { needs } from '../support/peers.js';
import { runOk, tempDir } from '../support/processes.js';
import { checkServes } from './serves.js';
import { copySources, npm } from './user-host.js';

t.setTimeout(1_200_000);

t.test('installed from a git URL', async (t) => {
  if (!needs(t, 'git', 'openssh-client', 'openssh-server')) return;
  const repository = copySources(t);
  const env = { GIT_CONFIG_GLOBAL: '/dev/null', GIT_DIR: undefined, GIT_INDEX_FILE: undefined };
  const git = (...args) => runOk('git', args, { cwd: repository, env });
  await git('init');
  await git('add', '--all');
  await git('-c', 'user.name=test', '-c', 'user.email=test@example.invalid', 'commit', '--message', 'Sources');

  const project = tempDir(t);
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  await npm(project, 'install', `git+${pathToFileURL(repository)}`);
  await checkServes(t, join(project, 'node_modules/.bin/sallyport'), ['serve']);
});
