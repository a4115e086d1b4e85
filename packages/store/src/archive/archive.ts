import type { Archive, ArchiveSettings } from '../archive-records.ts';
import type { ArchiveCheck } from '../audit/archive-check.ts';
import { StoreError, asStoreError } from '../errors.ts';
import type { ChunkStore } from '../journal/chunk-store.ts';
import type { Journal } from '../journal/journal.ts';
import { selectRecording } from '../recordings/recording-query.ts';
import type { KeyRing } from '../sealing/key-ring.ts';
import { damaged, withArchive } from './archived-chunks.ts';
import { counts, due } from './backlog.ts';
import { Checkpoints } from './checkpoints.ts';
import { finishMove, removeObject } from './cleanup.ts';
import { Lease, Overtaken } from './lease.ts';
import { paced } from './pacing.ts';
import { Place, placeOf } from './place.ts';
import { readRow } from './rows.ts';
import { firstRow, readBack, unlessDamaged, upload, type Scope } from './upload.ts';

export interface OpenArchive {
  chunks: ChunkStore;
  archive: Archive;
  check: ArchiveCheck;
  close(): Promise<void>;
}

async function advance(scope: Scope, recording: string): Promise<number> {
  const { journal, place } = scope;
  const lease = await Lease.take({ node: journal.node, transact: scope.transact }, recording, (db) =>
    firstRow(db, place, recording),
  );
  if (!lease) return 0;
  const { state } = lease.row;
  try {
    await { uploading: upload, stored: finishMove, removed: removeObject }[state](scope, lease);
    return state === 'uploading' ? lease.row.bytes : 0;
  } catch (thrown) {
    const isDeleted = state !== 'removed' && !(await selectRecording(journal.read, recording).executeTakeFirst());
    const error = isDeleted ? new Overtaken() : asStoreError(thrown);
    await lease.fail(error);
    if (error instanceof Overtaken) return 0;
    throw error;
  }
}

/** The archived version stays readable behind a newer one or a delete marker, but someone has tried to be rid of it. */
async function checkShown(journal: Journal, configured: Place | undefined, recording: string): Promise<void> {
  const row = await readRow(journal.read, recording);
  if (row?.state !== 'stored' || row.version === null) return;
  const place = placeOf(row, configured);
  const shown = await (await place.bucket()).read({ key: place.keyOf(row) }, 0, 1);
  if (shown?.version === row.version) return;
  // A request that was given up may have arrived after all.
  const copy = shown && (await readBack(place, { ...row, version: shown.version }).catch(unlessDamaged));
  if (copy !== undefined) return;
  throw damaged(
    row,
    `was ${shown ? 'overwritten' : 'hidden by a delete marker'}, though its version ${row.version} is whole`,
  );
}

/** What the archive adds to a store. Without settings it still knows what was archived, and says where that is. */
export function openArchive(
  journal: Journal,
  ring: KeyRing,
  local: ChunkStore,
  settings: ArchiveSettings | undefined,
): OpenArchive {
  const place = settings && new Place(settings, journal);
  const parts = place && {
    journal,
    transact: paced(journal),
    local,
    place,
    checkpoints: new Checkpoints(journal, ring, place),
  };
  const configured = (): NonNullable<typeof parts> => {
    if (parts) return parts;
    throw new StoreError('CONFLICT', 'This node has no archive. Set recordings.archive.url.');
  };
  return {
    chunks: withArchive(journal, local, place),
    archive: {
      due: (cursor) => due(journal, configured().place.settings.afterMs, cursor),
      advance: (recording) => advance(configured(), recording),
      publish: () => configured().checkpoints.publish(),
      async survey() {
        const otherStores = (await configured().checkpoints.otherStores()).map(({ id }) => id);
        return { store: configured().place.store, otherStores };
      },
      counts: () => counts(journal, settings?.afterMs),
      acknowledge: (actor, reason) => configured().checkpoints.acknowledge(actor, reason),
    },
    check: {
      isArchived: async (recording) => (await readRow(journal.read, recording))?.state === 'stored',
      checkShown: (recording) => checkShown(journal, place, recording),
      checkLog: async () => parts?.checkpoints.check(),
    },
    close: async () => place?.close(),
  };
}
