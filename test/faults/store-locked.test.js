import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import t from 'tap';
import { checkOutage } from './outage.js';

let holder;
await checkOutage(t, {
  code: /STORE_(LOCKED|UNAVAILABLE)/,
  async begin(rig) {
    holder = new DatabaseSync(join(rig.dataDir, 'sallyport.db'), { timeout: 60_000 });
    holder.exec('begin immediate');
  },
  end: () => holder.close(),
});
