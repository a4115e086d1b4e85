import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROOT } from '../../scripts/checkout.js';
import { run, tempDir } from '../support/processes.js';

const WORKSPACES = {
  packages: ['ssh', 'policy', 'audit', 'store'],
  services: ['gateway', 'admin', 'cli'],
};

/** Runs the check on a tree in which each workspace has one source file, with the given text. */
function check(t, sources) {
  const root = tempDir(t);
  for (const [group, names] of Object.entries(WORKSPACES)) {
    for (const name of names) {
      mkdirSync(join(root, group, name, 'src/deep'), { recursive: true });
      writeFileSync(join(root, group, name, 'package.json'), JSON.stringify({ name: `@sallyport/${name}` }));
      writeFileSync(join(root, group, name, 'src/deep/file.ts'), sources[name] ?? '');
    }
  }
  return run(process.execPath, [join(ROOT, 'scripts/check-imports.js'), root]);
}

t.test('accepts imports that point the right way', async (t) => {
  const result = await check(t, {
    ssh: "/**\n * import { connect } from '@sallyport/ssh';\n */\nimport { a } from '../index.ts';\nimport 'xstate';",
    store: "import type { A } from '@sallyport/audit';",
    gateway: "export * from '@sallyport/store';",
    cli: "import { a } from '@sallyport/gateway';\nawait import('@sallyport/admin');",
  });
  t.has(result, { code: 0, stderr: '' });
});

const VIOLATIONS = [
  [{ policy: "\nimport { a } from '@sallyport/gateway';" }, /^packages\/policy\/src\/deep\/file.ts:2: .* wrong way/],
  [{ gateway: "import type {\n  A, // it's a type\n  B,\n} from '@sallyport/admin';" }, /wrong way/],
  [{ admin: "const cli = await import('@sallyport/cli');" }, /wrong way/],
  [{ cli: 'export * as wire from "@sallyport/ssh/src/wire/reader.ts";' }, /not a workspace's index/],
  [{ cli: "import '../../../gateway/src/index.ts';" }, /leaves services\/cli/],
  [{ ssh: "import { a } from '@sallyport/audit';" }, /stands alone/],
  [
    { policy: "import '@sallyport/audit';", audit: "import '@sallyport/store';", store: "import '@sallyport/policy';" },
    /makes a cycle/,
  ],
];

for (const [sources, message] of VIOLATIONS) {
  t.test(`refuses ${JSON.stringify(sources)}`, async (t) => {
    const { code, stderr } = await check(t, sources);
    t.equal(code, 1);
    t.match(stderr, message);
  });
}
