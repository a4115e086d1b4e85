// Work on the store of a node that is stopped.
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Config } from '@sallyport/gateway';
import { copyToPostgres, restoreBackup } from '@sallyport/store';
import { CommandError, causeOf, codeOf } from '../errors.ts';
import { readInput, writeWhole } from '../files.ts';
import { note, Progress } from '../terminal/output.ts';
import { counted } from '../terminal/units.ts';

function keysIn(text: string): string[] {
  return text.toLowerCase().match(/[^\s,]+/g) ?? [];
}

async function readKeys(file: string): Promise<string[]> {
  return keysIn(new TextDecoder().decode(await readInput(file)));
}

function requireAmong(keys: readonly string[], held: readonly string[], origin: string): void {
  if (keys.every((key) => held.includes(key))) return;
  const hint = "Add the backup's key there, before the others, and leave out --secret-key.";
  throw new CommandError(`${origin} holds another key`, { exit: 'conflict', hint });
}

/** Gives whether it wrote the file. Another key is never replaced: it may be the only one for some other backup. */
async function installKeys(file: string, keys: readonly string[], { secretKey }: Config): Promise<boolean> {
  if (secretKey !== undefined) requireAmong(keys, keysIn(secretKey), 'SALLYPORT_SECRET_KEY');
  if (existsSync(file)) {
    requireAmong(keys, await readKeys(file), file);
    return false;
  }
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  await writeWhole(file, `${keys.join('\n')}\n`);
  return true;
}

export async function restore(backup: string, config: Config, keySource: string | undefined): Promise<void> {
  const { dataDir, database, secretKey, secretKeyFile } = config;
  const keyFile = secretKeyFile ?? join(dataDir, 'secret.key');
  const installed = keySource !== undefined && (await installKeys(keyFile, await readKeys(keySource), config));
  try {
    await restoreBackup(backup, { dataDir, database, secretKey, secretKeyFile });
  } catch (cause) {
    if (installed) rmSync(keyFile);
    if (codeOf(cause) !== 'WRONG_SEALING_KEY') throw cause;
    const hint = '--secret-key takes a copy of the key that was in use when the backup was made.';
    throw new CommandError(causeOf(cause), { hint, cause });
  }
}

export async function moveToPostgres(config: Config, database: string): Promise<{ rows: number }> {
  const { dataDir, secretKey, secretKeyFile } = config;
  using progress = new Progress();
  const onProgress = (rows: number): void => progress.update(() => `Copied ${counted(rows, 'row')}`);
  return await copyToPostgres({ dataDir, database, secretKey, secretKeyFile, onProgress, onWarning: note });
}
