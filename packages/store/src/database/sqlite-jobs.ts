// Work that takes as long as the database is large. It runs in a process of its own: SQLite blocks while it works, and
// a node must never open its database as a plain file, since closing that would drop all of the node's locks on it.
import { execFile } from 'node:child_process';
import { DatabaseSync } from 'node:sqlite';
import { eraseUnusedSpace } from './sqlite-erasure.ts';
import { findChangedStructure } from './sqlite-structure.ts';

export type Job =
  | ['copy', source: string, destination: string]
  | ['erase', file: string]
  | ['inspect', file: string, schema: string];

const JOB_TIMEOUT_MS = 12 * 60 * 60_000;
const READ_LOCK_WAIT_MS = 3000;

/** Writes the rows afresh. A copy of the pages would take along whatever lies between the rows. */
function copyRows(source: string, destination: string): void {
  using connection = new DatabaseSync(source, { readOnly: true, timeout: READ_LOCK_WAIT_MS });
  connection.prepare('vacuum into ?').run(destination);
}

function inspect(file: string, schema: string): void {
  using connection = new DatabaseSync(file, { readOnly: true, timeout: READ_LOCK_WAIT_MS });
  process.stdout.write(findChangedStructure(connection, schema) ?? '');
}

/** Gives what the job printed. Rejects with what the job threw, as far as `asStoreError` reads it. */
export function runInProcess(job: Job): Promise<string> {
  const options = { env: { ...process.env, NODE_OPTIONS: '' }, timeout: JOB_TIMEOUT_MS };
  return new Promise((resolve, reject) => {
    execFile(process.execPath, [import.meta.filename, ...job], options, (error, report) => {
      if (!error) return resolve(report);
      reject(report.endsWith('}') ? Object.assign(new Error(), JSON.parse(report)) : error);
    });
  });
}

async function main(job: Job): Promise<void> {
  try {
    if (job[0] === 'copy') copyRows(job[1], job[2]);
    else if (job[0] === 'inspect') inspect(job[1], job[2]);
    else await eraseUnusedSpace(job[1]);
  } catch (error) {
    const { message, code, errcode } = error as Error & { code?: string; errcode?: number };
    process.stdout.write(JSON.stringify({ message, code, errcode }));
    process.exitCode = 1;
  }
}

if (import.meta.main) void main(process.argv.slice(2) as Job);
