import { sql } from 'kysely';
import { slotOf } from '../activities/rows.ts';
import type { ActivitySelect } from '../activities/query.ts';
import type { Db } from '../database/schema.ts';

export function selectRecording(db: Db, id: string): ActivitySelect {
  // The kind is a literal, so that the partial index applies.
  const select = db.selectFrom('activities').selectAll().where('kind', '=', sql.lit('recording'));
  return select.where('slot', '=', slotOf('recording', id));
}
