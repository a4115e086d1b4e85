// Work on the store of a node that is stopped.
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '@sallyport/gateway';
import { copyToPostgres, restoreBackup } from '@sallyport/store';
import { CommandError, causeOf, codeOf } from '../errors.ts';
import { readInput, writeWhole } from '../files.ts';
import { note, Progress } from '../terminal/output.ts';
import { counted } from '../terminal/units.ts';

async function readKey(file: string): Promise<string> {
  return new TextDecoder().decode(await readInput(file)).trim();
}

/** Gives whether it wrote the file. Another key is never replaced: it may be the only one for some other backup. */
async function installKey(dataDir: string, file: string, key: string): Promise<boolean> {
  if (!existsSync(file)) {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    await writeWhole(file, `${key}\n`);
    return true;
  }
  if ((await readKey(file)) === key) return false;
  throw new CommandError(`${file} holds another key`, { exit: 'conflict', hint: 'Move it away first.' });
}

export async function restore(backup: string, config: Config, keySource: string | undefined): Promise<void> {
  const { dataDir, database, secretKey } = config;
  const keyFile = join(dataDir, 'secret.key');
  const installed = keySource !== undefined && (await installKey(dataDir, keyFile, await readKey(keySource)));
  try {
    await restoreBackup(backup, { dataDir, database, secretKey });
  } catch (cause) {
    if (installed) rmSync(keyFile);
    if (codeOf(cause) !== 'WRONG_SEALING_KEY') throw cause;
    throw new CommandError(causeOf(cause), { hint: "--secret-key takes a copy of the old node's file.", cause });
  }
}

export async function moveToPostgres(dataDir: string, database: string): Promise<{ rows: number }> {
  using progress = new Progress();
  const onProgress = (rows: number): void => progress.update(() => `Copied ${counted(rows, 'row')}`);
  return await copyToPostgres({ dataDir, database, onProgress, onWarning: note });
}
