// `npm run fuzz [-- FILES]`: the *.fuzz.test.js files, with many more runs than `npm test` gives them and a fresh seed.
import { randomInt } from 'node:crypto';
import { globSync } from 'node:fs';
import { join } from 'node:path';
import { handOver } from '../bin/hand-over.js';
import { ROOT, fail } from './checkout.js';

const DEFAULT_RUNS = 100_000;
const FILE_TIMEOUT_SECONDS = 3600;
const FUZZ_FILES = ['{packages,services}/*/test/**/*.fuzz.test.js', 'test/**/*.fuzz.test.js'];

const named = process.argv.slice(2);
const files = named.length > 0 ? named : globSync(FUZZ_FILES, { cwd: ROOT }).sort();
if (files.length === 0) fail('There is no *.fuzz.test.js file.');

const seed = process.env.SALLYPORT_FUZZ_SEED ?? String(randomInt(1, 2 ** 31));
const runs = process.env.SALLYPORT_FUZZ_RUNS ?? String(DEFAULT_RUNS);
console.log(`To repeat this run: SALLYPORT_FUZZ_SEED=${seed} SALLYPORT_FUZZ_RUNS=${runs} npm run fuzz`);
await handOver(process.execPath, [join(ROOT, 'scripts/test.js'), `--timeout=${FILE_TIMEOUT_SECONDS}`, ...files], {
  env: { ...process.env, SALLYPORT_FUZZ_SEED: seed, SALLYPORT_FUZZ_RUNS: runs },
});
