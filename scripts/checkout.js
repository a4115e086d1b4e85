// Brings a checkout to the point where it runs, doing only what is missing. Needs no dependency and runs on Node 20.
import { spawnSync } from 'node:child_process';
import { existsSync, lstatSync, readFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installRuntime, withoutOuterNpmFlags } from './install-runtime.js';
import { discardOutdated, pendingKeys, turboRun } from './turbo.js';

export const ROOT = dirname(dirname(fileURLToPath(import.meta.url)));

/** What belongs in dist/, as JSON: each file's path there, and its contents in base64. */
export const BUNDLE = join(ROOT, '.turbo/bundle.json');

const MAX_STEP_OUTPUT_BYTES = 64 * 1024 * 1024;

export function fail(message) {
  console.error(message);
  process.exit(1);
}

/** Runs a command in the root. If it fails, gives its output and how it ended. */
function attempt(title, command, args, env) {
  if (title) console.error(`${title}…`);
  const options = { cwd: ROOT, env, stdio: ['ignore', 'pipe', 'pipe'], maxBuffer: MAX_STEP_OUTPUT_BYTES };
  const { status, signal, error, stdout, stderr } = spawnSync(command, args, options);
  if (status === 0) return undefined;
  return `${stdout ?? ''}${stderr ?? ''}\n${[command, ...args].join(' ')} failed (${error?.message ?? signal ?? status})`;
}

/** Runs a command in the root and shows its output only if it fails. Standard output is left to the caller. */
export function step(title, command, args, env = process.env) {
  const failure = attempt(title, command, args, env);
  if (failure) fail(failure);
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

function build(force) {
  const args = ['build', 'bundle', ...(force ? ['--force'] : [])];
  const keys = pendingKeys(args);
  const failure = attempt(keys.length > 0 ? 'Building' : '', ...turboRun(args));
  discardOutdated(keys, args);
  if (failure) fail(failure);
  // The task `dist`, without the wait for npm to start it.
  step('', process.execPath, [join(ROOT, 'scripts/dist.js')]);
}

/** Installs and builds as needed, and gives the `runtime()`. With `force`, builds without reading turbo's cache. */
export function prepare({ force = false } = {}) {
  install();
  const chosen = runtime();
  build(force);
  return chosen;
}
