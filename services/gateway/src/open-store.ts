import { accessSync, constants, mkdirSync } from 'node:fs';
import type { Config } from './config/schema.ts';
import { causeOf, StartupError } from './errors.ts';
import type { GatewayOptions } from './gateway.ts';
import { startStoreThread, type StoreThread } from './store-thread/index.ts';

const DAY_MS = 86_400_000;

/** Synchronous, or the store thread would start only after this one had loaded all its code. */
function prepareDataDir(dataDir: string, access: number): void {
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    accessSync(dataDir, access);
  } catch (error) {
    const cause = (error as NodeJS.ErrnoException).code === 'EEXIST' ? 'it is not a directory' : causeOf(error);
    throw new StartupError(
      'store',
      `Cannot write to the data directory ${dataDir}: ${cause}. Mend that, or set dataDir.`,
    );
  }
}

/** Starts the store thread as the configuration says, with its troubles going to the log. */
export async function openNodeStore(config: Config, { log, version }: GatewayOptions): Promise<StoreThread> {
  const { dataDir, database, secretKey, adminToken } = config;
  const { events, recordings } = config.audit.retention;
  const retention = { eventDays: events && events / DAY_MS, recordingDays: recordings && recordings / DAY_MS };
  // With PostgreSQL the directory holds at most two files, which may be read-only.
  if (!database) prepareDataDir(dataDir, constants.W_OK);
  else if (!adminToken) prepareDataDir(dataDir, constants.F_OK);
  const store = await startStoreThread({ dataDir, database, secretKey, version, retention }).catch((error: unknown) => {
    const place = database ? 'PostgreSQL' : dataDir;
    throw new StartupError('store', `Cannot open the store in ${place}. ${causeOf(error)}`, { cause: error });
  });
  store.on('warning', (message) => log.warn(message));
  store.on('health', (health) => {
    if (health.ok) log.info('The store takes writes again');
    else log.error({ code: health.code, cause: health.reason }, 'The store fails: new access is refused');
  });
  return store;
}
