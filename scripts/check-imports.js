// `node scripts/check-imports.js [ROOT]`: checks that imports between workspaces point one way, and only at an index.
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './checkout.js';

/** Every service may import every package. These are the only imports between services. */
const SERVICE_IMPORTS = {
  'services/cli': ['services/gateway', 'services/admin'],
  'services/admin': ['services/gateway'],
  'services/console': ['services/admin'],
};
/** Published on its own, so it can import no other workspace. */
const STANDALONE = 'packages/ssh';

const SOURCE_FILE = /\.[cm]?[jt]sx?$/;
const COMMENT_LINE = /^[ \t]*(\/\/|\/?\*).*$/gm;
const IMPORTS = [
  /^[ \t]*(?:import|export)\b(?:[\w\s*,$]|\{[^{}]*\})*?\bfrom\s*['"]([^'"]+)['"]/gm,
  /^[ \t]*import\s*['"]([^'"]+)['"]/gm,
  /\b(?:import|require)\(\s*['"`]([^'"`]+)['"`]/g,
];

const root = process.argv[2] ?? ROOT;
const list = (path, options) => (existsSync(join(root, path)) ? readdirSync(join(root, path), options).sort() : []);

/** Package name → directory. */
const workspaces = new Map(
  ['packages', 'services']
    .flatMap((group) => list(group).map((name) => `${group}/${name}`))
    .filter((directory) => existsSync(join(root, directory, 'package.json')))
    .map((directory) => [JSON.parse(readFileSync(join(root, directory, 'package.json'), 'utf8')).name, directory]),
);

function importsOf(workspace) {
  return list(`${workspace}/src`, { recursive: true })
    .filter((name) => SOURCE_FILE.test(name))
    .flatMap((name) => {
      const file = `${workspace}/src/${name}`;
      const text = readFileSync(join(root, file), 'utf8').replace(COMMENT_LINE, '');
      return IMPORTS.flatMap((pattern) => [...text.matchAll(pattern)]).map((match) => {
        const line = text.slice(0, match.index).split('\n').length;
        return { from: workspace, to: workspaces.get(match[1]), specifier: match[1], file, line };
      });
    });
}

const imports = [...workspaces.values()].flatMap(importsOf);
const betweenPackages = imports.filter(({ from, to }) => from.startsWith('packages/') && to?.startsWith('packages/'));

function leadsTo(start, goal) {
  const reached = new Set([start]);
  for (const workspace of reached) for (const { from, to } of betweenPackages) if (from === workspace) reached.add(to);
  return reached.has(goal);
}

function faultOf({ from, to, specifier, file }) {
  if (specifier.startsWith('/')) return 'is an absolute path';
  if (specifier.startsWith('.')) {
    const path = join(dirname(file), specifier);
    // The root manifest holds the product's version.
    const allowed = path.startsWith(`${from}/`) || (path === 'package.json' && from !== STANDALONE);
    return allowed ? undefined : `leaves ${from}: import another workspace by its package name`;
  }
  if (!specifier.startsWith('@sallyport/')) return undefined;
  if (to === undefined) return "is not a workspace's index";
  if (to === from) return 'is its own workspace: use a relative path';
  if (from === STANDALONE) return `is not allowed: ${STANDALONE} stands alone`;
  if (to.startsWith('services/')) {
    return SERVICE_IMPORTS[from]?.includes(to) ? undefined : `points the wrong way: ${from} may not import ${to}`;
  }
  return leadsTo(to, from) ? `makes a cycle: ${to} imports ${from}` : undefined;
}

for (const found of imports) {
  const fault = faultOf(found);
  if (fault === undefined) continue;
  console.error(`${found.file}:${found.line}: '${found.specifier}' ${fault}`);
  process.exitCode = 1;
}
