// Brings a checkout to the point where it runs, doing only what is missing. Needs no dependency and runs on Node 20.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, lstatSync, mkdirSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installRuntime, withoutOuterNpmFlags } from './install-runtime.js';

export const ROOT = dirname(dirname(fileURLToPath(import.meta.url)));

const BUILD_SETTINGS = ['package.json', 'package-lock.json', 'tsconfig.json', 'turbo.json', 'scripts/bundle.js'];
const BUILD_SOURCES = ['packages', 'services'];
const BUILD_OUTPUTS = ['dist', 'packages/ssh/dist'];
/** Directories of a workspace that a build does not read. */
const NOT_SOURCE = /^(packages|services)\/[^/]+\/(node_modules|dist|test|\.turbo|\.tap)$/;
/** Digests of the last build's inputs and outputs. The build is current while both still hold. */
const BUILD_STAMP = join(ROOT, 'node_modules/.cache/sallyport/build');
const MAX_STEP_OUTPUT_BYTES = 64 * 1024 * 1024;

export function fail(message) {
  console.error(message);
  process.exit(1);
}

/** Runs a command in the root and shows its output only if it fails. Standard output is left to the caller. */
export function step(title, command, args, env = process.env) {
  if (title) console.error(`${title}…`);
  const options = { cwd: ROOT, env, stdio: ['ignore', 'pipe', 'pipe'], maxBuffer: MAX_STEP_OUTPUT_BYTES };
  const { status, signal, error, stdout, stderr } = spawnSync(command, args, options);
  if (status === 0) return;
  fail(
    `${stdout ?? ''}${stderr ?? ''}\n${[command, ...args].join(' ')} failed (${error?.message ?? signal ?? status})`,
  );
}

function readJson(path) {
  return JSON.parse(readFileSync(join(ROOT, path), 'utf8'));
}

/** Whether node_modules holds what the lock file says. */
export function isInstalled() {
  return Object.entries(readJson('package-lock.json').packages).every(([path, entry]) => {
    if (!path.includes('node_modules/')) return true;
    const manifest = `${path}/package.json`;
    if (!existsSync(join(ROOT, manifest))) return entry.optional || entry.devOptional;
    return entry.link ? lstatSync(join(ROOT, path)).isSymbolicLink() : readJson(manifest).version === entry.version;
  });
}

export function install() {
  if (isInstalled()) return;
  // `npm ci` starts by deleting node_modules, under whatever is running from it.
  const verb = existsSync(join(ROOT, 'node_modules')) ? ['install', '--no-save'] : ['ci'];
  const flags = ['--include=dev', '--include=optional', '--ignore-scripts', '--no-audit', '--no-fund'];
  step('Installing dependencies', 'npm', [...verb, ...flags], withoutOuterNpmFlags());
}

let chosenNode;

/** A recent enough Node, installed if need be, and an environment with the project's tools on the PATH. */
export function runtime() {
  try {
    chosenNode ??= installRuntime();
  } catch (error) {
    fail(error.message);
  }
  const PATH = [join(ROOT, 'node_modules/.bin'), process.env.PATH].join(delimiter);
  return { node: chosenNode, env: { ...process.env, PATH } };
}

function digest(paths) {
  const hash = createHash('sha256');
  function add(path) {
    const file = join(ROOT, path);
    const stats = statSync(file, { throwIfNoEntry: false });
    if (stats?.isFile()) hash.update(`\0${path}\0`).update(readFileSync(file));
    if (!stats?.isDirectory()) return;
    for (const name of readdirSync(file).sort()) if (!NOT_SOURCE.test(`${path}/${name}`)) add(`${path}/${name}`);
  }
  paths.forEach(add);
  return hash.digest('hex');
}

function build(force) {
  // Taken first, so that an edit made during the build brings on another.
  const inputs = digest([...BUILD_SETTINGS, ...BUILD_SOURCES]);
  const stamp = () => `${inputs} ${digest(BUILD_OUTPUTS)}`;
  if (!force && existsSync(BUILD_STAMP) && readFileSync(BUILD_STAMP, 'utf8') === stamp()) return;
  const { node, env } = runtime();
  const turbo = [join(ROOT, 'node_modules/turbo/bin/turbo'), 'run', 'build', '--cache=local:rw'];
  step('Building', node, turbo, { ...env, TURBO_TELEMETRY_DISABLED: '1' });
  step('', node, [join(ROOT, 'scripts/bundle.js')], env);
  mkdirSync(dirname(BUILD_STAMP), { recursive: true });
  writeFileSync(BUILD_STAMP, stamp());
}

/** Installs and builds as needed, and gives the `runtime()`. */
export function prepare({ force = false } = {}) {
  install();
  build(force);
  return runtime();
}
