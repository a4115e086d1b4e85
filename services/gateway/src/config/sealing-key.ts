// Chooses where the sealing key comes from. The store reads it.
import { lstatSync } from 'node:fs';
import { resolve } from 'node:path';
import { printable } from '@sallyport/ssh';
import { StartupError } from '../errors.ts';
import type { Config } from './schema.ts';

/** Its name in `LoadCredential=` or `LoadCredentialEncrypted=`. */
const CREDENTIAL = 'sallyport.secret-key';

type Environment = Readonly<Record<string, string | undefined>>;

/** A unit may have other credentials, and none for the key. One that is there and cannot be read fails later. */
function credentialFile({ CREDENTIALS_DIRECTORY: directory }: Environment): string | undefined {
  if (!directory) return undefined;
  const file = resolve(directory, CREDENTIAL);
  try {
    lstatSync(file);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
  }
  return file;
}

/** @param named the setting `secretKeyFile`, as an absolute path */
export function chooseSealingKey(
  env: Environment,
  named: string | undefined,
): Pick<Config, 'secretKey' | 'secretKeyFile'> {
  const secretKey = env.SALLYPORT_SECRET_KEY?.trim() || undefined;
  if (secretKey && !/^[0-9a-f]{64}([\s,]+[0-9a-f]{64})*$/i.test(secretKey)) {
    throw new StartupError('config', 'SALLYPORT_SECRET_KEY: write 64 hex digits, as from "openssl rand -hex 32"');
  }
  const credential = credentialFile(env);
  const sources = [
    secretKey && 'SALLYPORT_SECRET_KEY',
    named && `secretKeyFile (${named})`,
    credential && credential !== named && `the systemd credential ${CREDENTIAL}`,
  ].filter(Boolean);
  if (sources.length > 1) {
    throw new StartupError('config', printable(`The sealing key is given by ${sources.join(' and by ')}. Keep one.`));
  }
  return { secretKey, secretKeyFile: named ?? credential };
}
