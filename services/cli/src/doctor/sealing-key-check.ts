// Whether a copy of the SQLite database's directory would hold the key that opens it.
import { type Stats, existsSync, lstatSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Config } from '@sallyport/gateway';
import { shellWord } from '../terminal/escape.ts';
import type { Finding } from './finding.ts';

const check = 'sealing key';

function isSame(one: Stats | undefined, other: Stats): boolean {
  return one?.dev === other.dev && one.ino === other.ino;
}

function directoriesAbove(path: string): string[] {
  const parent = dirname(path);
  return parent === path ? [] : [parent, ...directoriesAbove(parent)];
}

/** Whether the file itself is in or under the directory, by whatever links or mounts either is named. */
function liesIn(file: string, directory: string): boolean {
  const [key, dataDirectory] = [statSync(file), statSync(directory)];
  if (directoriesAbove(realpathSync(file)).some((path) => isSame(statSync(path), dataDirectory))) return true;
  const isHardLink = (name: string): boolean =>
    isSame(lstatSync(join(directory, name), { throwIfNoEntry: false }), key);
  return key.nlink > 1 && readdirSync(directory).some(isHardLink);
}

function liesBesideDatabase(file: string, { dataDir, database }: Config): boolean {
  if (!existsSync(file) || !existsSync(dataDir)) return false;
  const sqlite = join(dataDir, 'sallyport.db');
  // A move to PostgreSQL leaves the SQLite file behind, and the same key opens it.
  if (!existsSync(sqlite)) return !database && liesIn(file, dataDir);
  return liesIn(file, dataDir) || liesIn(file, dirname(realpathSync(sqlite)));
}

export function checkSealingKey(config: Config): Finding[] {
  const { dataDir, secretKey, secretKeyFile } = config;
  const usual = join(dataDir, 'secret.key');
  const file = secretKey ? undefined : (secretKeyFile ?? usual);
  if (file && liesBesideDatabase(file, config)) {
    const hint = `Stop the node, move ${shellWord(realpathSync(file))} to another directory, such as /etc/sallyport, and set secretKeyFile to it. Or make it a systemd credential: see "The sealing key" in docs/operations.md.`;
    return [
      {
        result: 'warn',
        check,
        detail: `${file} lies beside the database: whoever copies that directory can open every stored secret`,
        hint,
      },
    ];
  }
  const leftOver = (existsSync(dataDir) ? readdirSync(dataDir) : [])
    .filter((name) => name.startsWith('secret.key'))
    .map((name) => join(dataDir, name))
    .find((path) => liesBesideDatabase(path, config));
  if (leftOver) {
    const detail = `${leftOver} is not in use, but lies beside the database, and may open it or its backups`;
    return [{ result: 'warn', check, detail, hint: 'Move it to where you keep the keys of your backups.' }];
  }
  if (!file || existsSync(file)) {
    return [{ result: 'ok', check, detail: `${file ?? 'SALLYPORT_SECRET_KEY'} is apart from the database` }];
  }
  // The check of file modes reports a named file that is missing.
  if (secretKeyFile) return [];
  const detail = `there is no ${usual}, and a variable or systemd credential of the node cannot be seen from here`;
  return [{ result: 'skip', check, detail, hint: '"sallyport sealing-key show" asks the running node.' }];
}
