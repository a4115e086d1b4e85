// What tests need besides a build: the peers, and tap with the right plugins.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CONDA_PEERS, findProgram, inCi, isFromDebian, missingPeers } from '../test/support/peers.js';
import { ROOT, step } from './checkout.js';

export const TAP = join(ROOT, 'node_modules/tap/dist/esm/run.mjs');
const isRoot = process.getuid() === 0;
const mayInstall = isRoot || inCi();

function installDebianPeers() {
  if (!mayInstall || findProgram('apt-get') === undefined) return;
  const missing = missingPeers().filter(isFromDebian);
  if (missing.length === 0) return;
  const [command, ...rest] = [...(isRoot ? [] : ['sudo', '-n']), 'sh', 'scripts/install-peers.sh', ...missing];
  step(`Installing ${missing.join(', ')}`, command, rest);
}

function installCondaPeers() {
  if (!mayInstall || findProgram('micromamba') === undefined) return;
  for (const peer of missingPeers(Object.keys(CONDA_PEERS)))
    step(`Installing ${peer}`, 'micromamba', CONDA_PEERS[peer]);
}

/** Installs the missing peers, as root or in CI. */
export function installPeers() {
  installDebianPeers();
  installCondaPeers();
}

/** tap comes built with its TypeScript plugin, which .taprc turns off because it crashes with TypeScript 7. */
export function buildTap({ node, env }) {
  const built = join(ROOT, 'node_modules/@tapjs/test/test-built');
  const current =
    existsSync(join(built, 'node_modules')) &&
    !readFileSync(join(built, 'dist/esm/index.js'), 'utf8').includes('@tapjs/typescript');
  if (!current) step('Building tap', node, [TAP, 'build'], env);
}
