// Runs the tasks of turbo.json. Imports no dependency and runs on Node 20.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const cwd = fileURLToPath(new URL('..', import.meta.url));
const CACHE = join(cwd, '.turbo/cache');
const MAX_PLAN_BYTES = 64 * 1024 * 1024;

/** The command, arguments and environment of `turbo run ARGS`. */
export function turboRun(args) {
  const turbo = join(cwd, 'node_modules/turbo/bin/turbo');
  return [process.execPath, [turbo, 'run', ...args], { ...process.env, TURBO_TELEMETRY_DISABLED: '1' }];
}

/** The tasks, with their keys for the files as they are now. None if turbo fails, which the real run then reports. */
export function plan(args) {
  const [command, words, env] = turboRun(['--dry-run=json', ...args]);
  const { status, stdout } = spawnSync(command, words, { cwd, env, maxBuffer: MAX_PLAN_BYTES });
  return status === 0 ? JSON.parse(stdout).tasks : [];
}

/** The keys under which a run would store new results. */
export function pendingKeys(args) {
  return plan(args)
    .filter((task) => task.command !== '<NONEXISTENT>' && task.resolvedTaskDefinition.cache)
    .filter((task) => task.cache.status === 'MISS')
    .map((task) => task.hash);
}

/**
 * Removes the results whose inputs changed during the run. turbo takes its keys at the start, so it would replay a
 * result of the edited files once the edit is undone.
 */
export function discardOutdated(keys, args) {
  if (keys.length === 0 || !existsSync(CACHE)) return;
  const current = plan(args).map((task) => task.hash);
  const outdated = keys.filter((key) => !current.includes(key));
  for (const name of readdirSync(CACHE))
    if (outdated.some((key) => name.startsWith(key))) rmSync(join(CACHE, name), { force: true });
}

/** Runs turbo on this process's terminal, and gives its exit status. */
export async function runTasks(args) {
  const keys = pendingKeys(args);
  const [command, words, env] = turboRun(args);
  const turbo = spawn(command, words, { cwd, env, stdio: 'inherit' });
  // turbo ends with status 0 when it is interrupted.
  let isInterrupted = false;
  for (const signal of ['SIGHUP', 'SIGINT', 'SIGTERM']) {
    process.on(signal, () => {
      isInterrupted = true;
      // Ctrl-C reaches turbo from the terminal, and a second would cut its shutdown short.
      if (signal !== 'SIGINT') turbo.kill(signal);
    });
  }
  const [status] = await once(turbo, 'close');
  discardOutdated(keys, args);
  return isInterrupted ? 1 : (status ?? 1);
}
