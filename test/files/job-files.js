// The files that the job of each client starts from.
import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/processes.js';

export const SEED = randomBytes(300_001);

export function prepare(t) {
  const dir = tempDir(t);
  const files = {
    'local/big': randomBytes(700_001),
    'local/tree/forty': randomBytes(40_000),
    'local/tree/empty': '',
    'local/tree/sub dir/small': 'hello',
    'root/seed': SEED,
    'root/example.com/index': 'a directory that looks like a file',
    ...Object.fromEntries(Array.from({ length: 20 }, (_, name) => [`root/old/${name}`, 'old'])),
  };
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(join(dir, name, '..'), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return { local: join(dir, 'local'), root: join(dir, 'root') };
}
