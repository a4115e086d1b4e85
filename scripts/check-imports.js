// `node scripts/check-imports.js [ROOT]`: checks that imports point one way, between workspaces and between the folders
// of each, and that one workspace imports only the index of another.
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { ROOT } from './checkout.js';

/** Every service may import every package. These are the only imports between services. */
const SERVICE_IMPORTS = {
  'services/cli': ['services/gateway', 'services/admin'],
  'services/admin': ['services/gateway'],
  'services/console': ['services/admin'],
};
/** Published on its own, so it can import no other workspace. */
const STANDALONE = 'packages/ssh';
/** Nothing in the first folder may import from the second, not even through other modules. */
const KEPT_APART = [
  ['services/gateway/src/worker/', 'services/gateway/src/supervisor/'],
  ['services/gateway/src/link/', 'services/gateway/src/supervisor/'],
];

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
        const [, specifier] = match;
        const path = specifier.startsWith('.') ? join(dirname(file), specifier) : undefined;
        return { from: workspace, to: workspaces.get(specifier), specifier, file, line, path };
      });
    });
}

const imports = [...workspaces.values()].flatMap(importsOf);
const betweenPackages = imports.filter(({ from, to }) => from.startsWith('packages/') && to?.startsWith('packages/'));

/** The fewest steps, each with a `from` and a `to`, that lead from one of `starts` to a goal. */
function shortestWay(steps, starts, isGoal) {
  const ways = new Map(starts.map((start) => [start, []]));
  for (const [node, way] of ways) {
    for (const step of steps.filter(({ from }) => from === node)) {
      if (isGoal(step.to)) return [...way, step];
      if (!ways.has(step.to)) ways.set(step.to, [...way, step]);
    }
  }
  return undefined;
}

function faultOf({ from, to, specifier, path }) {
  if (specifier.startsWith('/')) return 'is an absolute path';
  if (path !== undefined) {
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
  const wayBack = shortestWay(betweenPackages, [to], (workspace) => workspace === from);
  return wayBack ? `makes a cycle: ${to} imports ${from}` : undefined;
}

/** An import as a step between the two entries, folders or files, of the directory in which its ends part. */
function betweenSiblings(step) {
  const [from, to] = [step.from, step.to].map((path) => path.split(/(?<=\/)/));
  const depth = from.findIndex((part, index) => part !== to[index]) + 1;
  return { ...step, from: from.slice(0, depth).join(''), to: to.slice(0, depth).join('') };
}

/** The shortest circle through each folder that is on one. Files of one directory may import each other. */
function circlesIn(steps) {
  const circles = new Map();
  for (const folder of new Set(steps.map(({ from }) => from).filter((from) => from.endsWith('/')))) {
    const circle = shortestWay(steps, [folder], (node) => node === folder);
    const key = String(circle?.map(({ from }) => from).sort());
    if (circle && !circles.has(key)) circles.set(key, circle);
  }
  return circles.values();
}

const locate = ({ file, line, specifier }) => `${file}:${line}: '${specifier}'`;

function refuse(message, steps = []) {
  console.error([message, ...steps.map(locate)].join('\n  '));
  process.exitCode = 1;
}

for (const found of imports) {
  const fault = faultOf(found);
  if (fault !== undefined) refuse(`${locate(found)} ${fault}`);
}

const betweenFiles = imports
  .filter(({ from, path }) => path?.startsWith(`${from}/src/`))
  .map((found) => ({ ...found, from: found.file, to: found.path }));

for (const [folder, forbidden] of KEPT_APART) {
  const inside = betweenFiles.map(({ from }) => from).filter((file) => file.startsWith(folder));
  const way = shortestWay(betweenFiles, inside, (file) => file.startsWith(forbidden));
  if (way) refuse(`${folder} may not import from ${forbidden}`, way);
}

for (const circle of circlesIn(betweenFiles.map(betweenSiblings))) {
  const names = [...circle, circle[0]].map(({ from }) => basename(from));
  refuse(`${dirname(circle[0].from)} has a circle: ${names.join(' → ')}`, circle);
}
