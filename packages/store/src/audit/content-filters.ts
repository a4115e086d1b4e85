// The filters on what no index holds: an event's paths and its actor.
import { type AuditEvent, EVENT_CATALOG, EVENT_TYPES, PATH_TYPES, PathMatcher, foldCase } from '@sallyport/audit';
import { type RawBuilder, sql } from 'kysely';
import { identityHolder } from '../access/stamp.ts';
import { type Db, keyText } from '../database/schema.ts';
import { parseEvent } from '../journal/event-rows.ts';

export interface ContentFilter {
  /** No other type can match. */
  readonly types: readonly string[];
  /** Lets the database drop most rows that do not match. */
  readonly narrowing?: RawBuilder<boolean> | undefined;
  matches(event: AuditEvent): boolean;
}

const ACTOR_TYPES = EVENT_TYPES.filter((type) => 'actor' in EVENT_CATALOG[type].fields);
const TOKEN_HISTORY = ['token.create', 'token.restore', 'token.revoke', 'user.leave'];

export function pathFilter(path: string): ContentFilter {
  const matcher = new PathMatcher(path);
  // JSON and the shell leave these characters as they are, and none is special in a pattern.
  const runs = matcher.path.split(/[^A-Za-z0-9.-]/);
  const longest = runs.reduce((best, run) => (run.length >= best.length ? run : best));
  // A directory that is renamed, and a relative link, need not spell the path out.
  const narrowing = sql<boolean>`(body like ${`%${longest}%`} or type in ('file.rename', 'file.link', 'transfer.request'))`;
  return { types: PATH_TYPES, narrowing, matches: (event) => matcher.matches(event) };
}

/** The events for which a token's name meant one owner's token. A name is free again once its token has ended. */
interface Ownership {
  readonly from: number;
  through: number;
  readonly expiresAt?: string | undefined;
}

async function tokensOwnedBy(db: Db, user: string): Promise<Map<string, Ownership[]>> {
  const names = [user, user.toLowerCase()].map(keyText);
  const owned = new Map<string, Ownership[]>();
  const history = db.selectFrom('events').select(['seq', 'body']).where('user', 'in', names);
  for (const event of (await history.where('type', 'in', TOKEN_HISTORY).orderBy('seq').execute()).map(parseEvent)) {
    if (event.type === 'token.create' || event.type === 'token.restore') {
      const ownership = { from: event.seq, through: Infinity, expiresAt: event.expiresAt };
      owned.set(event.name, [...(owned.get(event.name) ?? []), ownership]);
      continue;
    }
    // Retention may have removed the event that made it.
    if (event.type === 'token.revoke' && !owned.has(event.name))
      owned.set(event.name, [{ from: 0, through: Infinity }]);
    const ended = event.type === 'token.revoke' ? owned.get(event.name)! : [...owned.values()].flat();
    for (const ownership of ended) ownership.through = Math.min(ownership.through, event.seq);
  }
  const identities = await db.selectFrom('identities').select('id').where('name', 'in', names).execute();
  const owners = [...names, ...identities.map(({ id }) => identityHolder(id))];
  for (const { name } of await db.selectFrom('tokens').select('name').where('owner', 'in', owners).execute()) {
    if (!owned.has(name)) owned.set(name, [{ from: 0, through: Infinity }]);
  }
  return owned;
}

/** In any letter case. `admin` also finds `node:admin`, and a person's name finds the tokens that they own. */
export async function actorFilter(db: Db, name: string): Promise<ContentFilter> {
  const spellings = [name, `node:${name}`].map(foldCase);
  const tokens = await tokensOwnedBy(db, name);
  return {
    types: ACTOR_TYPES,
    matches(event) {
      if (!('actor' in event)) return false;
      const wasTheirs = ({ from, through, expiresAt }: Ownership): boolean =>
        event.seq > from && event.seq <= through && (expiresAt === undefined || event.time <= expiresAt);
      return spellings.includes(foldCase(event.actor)) || tokens.get(event.actor)?.some(wasTheirs) === true;
    },
  };
}
