#!/usr/bin/env node
// The `sallyport` command: runs dist/cli.js, on a newer Node when the host's Node is too old.
import { createRequire } from 'node:module';
import { handOver, holdLifeline } from './hand-over.js';
import { PINNED_VERSION, findRuntime, noRuntimeMessage } from './runtime.js';

const require = createRequire(import.meta.url);
const { existsSync } = require('node:fs');
const { fileURLToPath } = require('node:url');

function fail(message) {
  console.error(`sallyport: ${message}`);
  process.exit(1);
}

const cli = new URL('../dist/cli.js', import.meta.url);
if (!existsSync(cli)) fail(`not built yet. Run "npm run build" in ${fileURLToPath(new URL('..', import.meta.url))}`);
const runtime = findRuntime() ?? fail(noRuntimeMessage());

if (runtime === process.execPath) {
  holdLifeline();
  await import(cli);
} else {
  const args = [...process.execArgv, fileURLToPath(import.meta.url), ...process.argv.slice(2)];
  try {
    // From Node 22.15 on, no launcher has to stay behind. A failed execve aborts with a native stack trace, so first
    // see that the runtime starts at all: on a host without glibc it does not.
    if (process.execve) {
      require('node:child_process').execFileSync(runtime, ['--version'], { stdio: 'ignore' });
      process.execve(runtime, [runtime, ...args], process.env);
    }
    await handOver(runtime, args, { lifeline: true });
  } catch (error) {
    fail(
      `cannot start ${runtime} (${error.code ?? error.message}). Install Node ${PINNED_VERSION} or later from https://nodejs.org.`,
    );
  }
}
