// Makes dist/ equal to the bundle. turbo does not restore dist/ itself: it would write over the files of a running
// gateway in place, and leave those of other builds behind.
import { existsSync, mkdirSync, readFileSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { BUNDLE, ROOT, fail } from './checkout.js';

const DIST = join(ROOT, 'dist');

if (!existsSync(BUNDLE)) fail('There is no bundle. Run "npm run build".');
const files = JSON.parse(readFileSync(BUNDLE, 'utf8'));

// No file is ever missing or half written.
for (const [name, encoded] of Object.entries(files)) {
  const [path, contents] = [join(DIST, name), Buffer.from(encoded, 'base64')];
  if (existsSync(path) && readFileSync(path).equals(contents)) continue;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(`${path}.${process.pid}`, contents);
  renameSync(`${path}.${process.pid}`, path);
}

for (const entry of readdirSync(DIST, { recursive: true, withFileTypes: true })) {
  const path = join(entry.parentPath, entry.name);
  if (entry.isFile() && !Object.hasOwn(files, relative(DIST, path))) rmSync(path, { force: true });
}
