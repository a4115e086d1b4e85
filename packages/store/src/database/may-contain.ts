import { sql, type RawBuilder } from 'kysely';
import type { Database } from './database.ts';

/**
 * True for every row whose column has a phrase once `foldCase` has folded both, and for some that do not: the caller
 * compares those itself. The engines agree on letter case only within ASCII, so any other text passes. The column may
 * be JSON with the phrase in one of its strings.
 *
 * @param after text that comes earlier in the column, with no character that is special in a pattern
 */
export function mayContain(
  engine: Database['engine'],
  column: string,
  folded: string,
  after = '',
): RawBuilder<boolean> {
  const value = sql.ref(column);
  const longest = folded.split(/[^ -~]|["\\]/).reduce((best, run) => (run.length > best.length ? run : best));
  const pattern = `${after && `%${after}`}%${longest.replace(/[%_!]/g, '!$&')}%`;
  // SQLite's `like` ignores the case of ASCII letters. PostgreSQL's `lower` would follow the server's language.
  const lower = engine === 'sqlite' ? value : sql`lower(${value} collate "C")`;
  return sql<boolean>`(${lower} like ${pattern} escape '!' or octet_length(${value}) <> length(${value}))`;
}
