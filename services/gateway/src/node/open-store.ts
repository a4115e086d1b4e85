import { accessSync, constants, mkdirSync } from 'node:fs';
import { archiveSettings } from '../config/archive.ts';
import type { Config } from '../config/schema.ts';
import { isSearchOn } from '../config/search.ts';
import { causeOf, StartupError } from '../errors.ts';
import type { GatewayOptions } from '../gateway.ts';
import { startStoreThread, type StoreHealth, type StoreThread } from '../store-thread/index.ts';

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
  const { dataDir, database, secretKey, secretKeyFile, adminToken } = config;
  const { events, recordings } = config.audit.retention;
  const retention = { eventDays: events && events / DAY_MS, recordingDays: recordings && recordings / DAY_MS };
  // With PostgreSQL the directory holds at most two files, which may be read-only.
  if (!database) prepareDataDir(dataDir, constants.W_OK);
  else if (!adminToken) prepareDataDir(dataDir, constants.F_OK);
  const room = { ...config.storage, quotaPerUser: config.recordings.quotaPerUser };
  const { recipients, offlineOnly } = config.recordings;
  const offlineKeys = { recipients, offlineOnly };
  const store = await startStoreThread({
    dataDir,
    database,
    secretKey,
    secretKeyFile,
    version,
    retention,
    room,
    offlineKeys,
    archive: archiveSettings(config.recordings.archive),
    redact: config.recordings.redact,
    search: isSearchOn(config.recordings),
  }).catch((error: unknown) => {
    const place = database ? 'PostgreSQL' : dataDir;
    throw new StartupError('store', `Cannot open the store in ${place}. ${causeOf(error)}`, { cause: error });
  });
  store.on('warning', (message) => log.warn(message));
  const logHealth = (health: StoreHealth): void => {
    if (health.ok) log.info('The store takes writes again');
    else log.error({ code: health.code, cause: health.reason }, 'The store fails: new access is refused');
  };
  store.on('health', logHealth);
  store.on('roomEvent', (event) => {
    if (event.type === 'store.limit')
      log.warn(event, 'A user has reached a limit of the store. See "sallyport storage"');
    else if (event.state === 'ample') log.info(event, 'The store has room again');
    else log.warn(event, 'The store is short of room. See "sallyport storage"');
  });
  if (!store.health.ok) logHealth(store.health);
  if (store.level.freeBytes === Infinity) {
    log.warn("The database's disk cannot be seen from here, so a user could fill it. Set storage.limit.");
  }
  return store;
}
