// Something else takes the store's room: another file on its disk, or on PostgreSQL another table within its limit.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { queryPostgres } from '../support/postgres.js';
import { isPostgres } from './engine.js';
import { checkOutage } from './outage.js';
import { fill, onSmallDisk } from './small-disk.js';

const DISK_BYTES = 96 * 2 ** 20;
const FILL_TABLE = `create table filler as select repeat('x', 1000) from generate_series(1, ${DISK_BYTES / 1000})`;
const outage = { code: /STORE_FULL/, operatorsGoOn: true };

if (isPostgres()) {
  await checkOutage(t, {
    ...outage,
    config: { storage: { limit: `${DISK_BYTES}` } },
    begin: (rig) => queryPostgres(rig.database, FILL_TABLE),
    end: (rig) => queryPostgres(rig.database, 'drop table filler'),
  });
} else {
  let filler;
  await onSmallDisk(t, DISK_BYTES, (disk) =>
    checkOutage(t, {
      ...outage,
      dataDir: join(disk, 'data'),
      begin: () => (filler = fill(disk, DISK_BYTES)),
      end: () => rmSync(filler),
    }),
  );
}
