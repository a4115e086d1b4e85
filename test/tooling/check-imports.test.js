import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { ROOT } from '../../scripts/checkout.js';
import { run, tempDir } from '../support/processes.js';

const WORKSPACES = {
  packages: ['ssh', 'policy', 'audit', 'store'],
  services: ['gateway', 'admin', 'cli'],
};

/** Runs the check on a tree in which each workspace has one source file, with the given text, and these `files`. */
function check(t, sources, files = {}) {
  const root = tempDir(t);
  for (const [group, names] of Object.entries(WORKSPACES)) {
    for (const name of names) {
      mkdirSync(join(root, group, name, 'src/deep'), { recursive: true });
      writeFileSync(join(root, group, name, 'package.json'), JSON.stringify({ name: `@sallyport/${name}` }));
      writeFileSync(join(root, group, name, 'src/deep/file.ts'), sources[name] ?? '');
    }
  }
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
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

/** Runs the check on files under the gateway's `src`, each of which imports a type from the given paths, one a line. */
function checkGateway(t, graph) {
  const files = Object.entries(graph).map(([path, specifiers]) => [
    `services/gateway/src/${path}`,
    specifiers.map((specifier) => `import type { A } from '${specifier}';\n`).join(''),
  ]);
  return check(t, {}, Object.fromEntries(files));
}

t.test('accepts folders that import one way', async (t) => {
  const result = await checkGateway(t, {
    'index.ts': ['./supervisor/pool.ts', './worker/thread.ts'],
    'supervisor/pool.ts': ['../link/protocol.ts', '../errors.ts'],
    'worker/thread.ts': ['./session.ts', '../link/protocol.ts', '../supervisor-calls.ts'],
    'worker/session.ts': ['./thread.ts', './net/sockets.ts'],
    'worker/net/sockets.ts': ['../../errors.ts'],
  });
  t.has(result, { code: 0, stderr: '' });
});

t.test('shows a circle once, with a file and line for each step', async (t) => {
  const result = await checkGateway(t, {
    'a/one.ts': ['node:fs', '../b/deep/one.ts'],
    'b/two.ts': ['../c/one.ts'],
    'c/two.ts': ['../a/two.ts'],
  });
  const lines = [
    'services/gateway/src has a circle: a → b → c → a',
    "  services/gateway/src/a/one.ts:2: '../b/deep/one.ts'",
    "  services/gateway/src/b/two.ts:1: '../c/one.ts'",
    "  services/gateway/src/c/two.ts:1: '../a/two.ts'",
  ];
  t.has(result, { code: 1, stderr: `${lines.join('\n')}\n` });
});

const TANGLES = [
  [{ 'x/y/a/f.ts': ['../b/f.ts'], 'x/y/b/g.ts': ['../a/g.ts'] }, /src\/x\/y has a circle: a → b → a/],
  [{ 'a.ts': ['./b.ts'], 'b.ts': ['./a/f.ts'], 'a/g.ts': ['../a.ts'] }, /circle: a → a.ts → b.ts → a\n/],
  [{ 'link/rpc.ts': ['../supervisor/types.ts'] }, /link\/ may not import from .*\n.*link\/rpc.ts:1/],
  [
    { 'worker/net/f.ts': ['../../names/f.ts'], 'names/f.ts': ['../supervisor/state/f.ts'] },
    /worker\/ may not import from .*\n.*worker\/net\/f.ts:1.*\n.*names\/f.ts:1/,
  ],
];

for (const [graph, message] of TANGLES) {
  t.test(`refuses ${JSON.stringify(graph)}`, async (t) => {
    const { code, stderr } = await checkGateway(t, graph);
    t.equal(code, 1);
    t.match(stderr, message);
  });
}

t.test('finds circles in every workspace', async (t) => {
  const { stderr } = await check(
    t,
    { store: "await import('../open.ts');" },
    { 'packages/store/src/open.ts': "export * from './deep/file.ts';" },
  );
  t.match(stderr, 'packages/store/src has a circle: deep → open.ts → deep');
});
