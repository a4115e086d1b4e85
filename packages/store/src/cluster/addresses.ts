import type { Journal } from '../journal/journal.ts';
import { inSlices } from '../database/schema.ts';
import type { Store } from '../store.ts';

export function addresses(journal: Journal): Store['addresses'] {
  return {
    async all() {
      const found = await journal.read.selectFrom('addresses').selectAll().execute();
      return new Map(found.map((row) => [row.host, JSON.parse(row.addresses)]));
    },
    async save(hosts) {
      for (const slice of inSlices([...hosts])) {
        const names = slice.map(([host]) => host);
        const kept = slice.flatMap(([host, list]) =>
          list.length > 0 ? { host, addresses: JSON.stringify(list) } : [],
        );
        await journal.transact(async ({ rows }) => {
          await rows.remove('addresses', (where) => where('host', 'in', names));
          await rows.putAll('addresses', kept);
        });
      }
    },
  };
}
