// @sallyport/ssh from its own tarball, in a project that has nothing else, on the host's Node.
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROOT } from '../../scripts/checkout.js';
import { needs } from '../support/peers.js';
import { run, runOk, tempDir } from '../support/processes.js';
import { copySources, hostEnv, npm, pack } from './user-host.js';

const CONSUMER = `
  import { writeFileSync } from 'node:fs';
  import { type PrivateKey, connect, generateKey } from '@sallyport/ssh';

  const key: PrivateKey = await generateKey('ed25519');
  writeFileSync('id', key.export(), { mode: 0o600 });
  const fingerprint: string = key.publicKey.fingerprint;
  console.log(JSON.stringify({ fingerprint, connect: typeof connect }));

  export function misuse(): void {
    // @ts-expect-error The types are real, not \`any\`.
    generateKey(42);
  }
`;

t.setTimeout(600_000);

const sources = copySources(t);
symlinkSync(join(ROOT, 'node_modules'), join(sources, 'node_modules'));
const library = join(sources, 'packages/ssh');
await npm(library, 'run', 'build');
// Without `prepack`, which could install into the borrowed node_modules.
const { tarball, paths } = await pack(t, library, '--ignore-scripts');

t.test('the package holds code and types only', async (t) => {
  const missing = ['LICENSE', 'dist/index.js', 'dist/index.d.ts'].filter((path) => !paths.includes(path));
  const stray = paths.filter((path) => !/^(LICENSE|README\.md|package\.json|dist\/[\w/-]+\.(js|d\.ts))$/.test(path));
  t.strictSame({ missing, stray }, { missing: [], stray: [] });
});

t.test('a TypeScript program compiles against it and makes a key that OpenSSH reads', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const project = tempDir(t);
  writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
  await npm(project, 'install', tarball);

  const compilerOptions = {
    strict: true,
    target: 'es2022',
    module: 'nodenext',
    types: ['node'],
    typeRoots: [join(ROOT, 'node_modules/@types')],
  };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['consumer.ts'] }));
  writeFileSync(join(project, 'consumer.ts'), CONSUMER);
  const compiled = await run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), '-p', project]);
  t.has(compiled, { code: 0, stdout: '', stderr: '' }, 'it type-checks, declaration files included');

  const ran = await run('node', ['consumer.js'], { cwd: project, env: hostEnv });
  if (!t.has(ran, { code: 0, stderr: '' }, 'it runs')) return;
  const [, fingerprint] = (await runOk('ssh-keygen', ['-l', '-f', join(project, 'id')])).split(' ');
  t.strictSame(JSON.parse(ran.stdout), { fingerprint, connect: 'function' });
});
