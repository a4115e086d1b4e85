// Finds users and groups as SCIM sees them.
import { sql, type RawBuilder } from 'kysely';
import { type Db, type IdentityRow, inSlices, type Tables } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import { type Attributes, hasValue } from './directory-attributes.ts';
import type { DirectoryGroup, DirectoryPage, DirectoryUser, DirectoryWindow } from '../directory-records.ts';
import type { GroupCondition, UserCondition } from '../directory-records.ts';

type Test = RawBuilder<boolean>;

/** Over all the groups of one page. */
const MAX_LISTED_MEMBERS = 250_000;
const ROWS_PER_SCAN = 500;

export const MAPPING = 'Map externalId to what the provider sends as the claim "sub", or for Entra to objectId.';

export const IS_USER: Test = sql`(state <> 'deleted' and ("scimName" is not null or "holdsName" = 1))`;

const allOf = (tests: readonly Test[]): Test => sql`(${sql.join([sql`1 = 1`, ...tests], sql` and `)})`;

/** One that SCIM has not written goes by its name. */
export function profileOf({ scim, name }: Pick<IdentityRow, 'scim' | 'name'>): {
  userName: string;
  attributes: Attributes;
} {
  const { userName = name, ...attributes } = JSON.parse(scim ?? '{}');
  return { userName, attributes };
}

/** The user whom SCIM gave this name, or else the one who signed in under it. */
export async function userNamed(db: Db, userName: string): Promise<IdentityRow | undefined> {
  const name = userName.toLowerCase();
  const users = db.selectFrom('identities').selectAll().where(IS_USER);
  return (
    (await users.where('scimName', '=', name).executeTakeFirst()) ??
    users
      .where('scimName', 'is', null)
      .where(sql`lower(name)`, '=', name)
      .executeTakeFirst()
  );
}

export async function usersOf(db: Db, rows: readonly IdentityRow[]): Promise<DirectoryUser[]> {
  const users: DirectoryUser[] = [];
  for (const slice of inSlices(rows)) {
    const memberships = await db
      .selectFrom('scimMembers')
      .innerJoin('scimGroups', 'scimGroups.id', 'scimMembers.group')
      .select(['identity', 'id', 'displayName'])
      .where(
        'identity',
        'in',
        slice.map(({ id }) => id),
      )
      .orderBy('id')
      .execute();
    const groupsOf = Map.groupBy(memberships, ({ identity }) => identity);
    for (const row of slice) {
      const { id, externalId, createdAt, updatedAt } = row;
      const groups = (groupsOf.get(id) ?? []).map((group) => ({ id: group.id, displayName: group.displayName }));
      users.push({ id, externalId, ...profileOf(row), active: row.state === 'active', groups, createdAt, updatedAt });
    }
  }
  return users;
}

async function userTest(db: Db, { field, value }: UserCondition): Promise<Test> {
  switch (field) {
    case 'id':
    case 'externalId':
      return sql`${sql.ref(field)} = ${value}`;
    case 'userName':
      return sql`id = ${(await userNamed(db, value))?.id ?? ''}`;
    case 'active':
      return sql`state = ${value ? 'active' : 'disabled'}`;
    case 'group':
      return sql`id in (select identity from "scimMembers" where "group" = ${value})`;
    case 'attribute':
      // This only spares parsing most rows. It goes by the characters that JSON and both engines treat alike.
      return sql`(lower(scim) like ${`%${/[a-z0-9@. -]+/i.exec(String(value))?.[0].toLowerCase() ?? ''}%`}
        or octet_length(scim) <> length(scim))`;
  }
}

export async function findUsers(
  db: Db,
  conditions: readonly UserCondition[],
  { offset, limit }: DirectoryWindow,
): Promise<DirectoryPage<DirectoryUser>> {
  const tests = await Promise.all(conditions.map((condition) => userTest(db, condition)));
  const matching = db.selectFrom('identities').where(allOf([IS_USER, ...tests]));
  const ordered = matching.selectAll().orderBy('id');
  const onAttributes = conditions.filter((condition) => condition.field === 'attribute');
  if (onAttributes.length === 0) {
    const { total } = await matching.select(sql<number>`count(*)`.as('total')).executeTakeFirstOrThrow();
    return { items: await usersOf(db, await ordered.limit(limit).offset(offset).execute()), total: Number(total) };
  }
  const page: IdentityRow[] = [];
  let total = 0;
  for (let after: string | undefined = ''; after !== undefined;) {
    const rows: IdentityRow[] = await ordered.where('id', '>', after).limit(ROWS_PER_SCAN).execute();
    for (const row of rows) {
      const { attributes } = profileOf(row);
      if (!onAttributes.every(({ place, value }) => hasValue(attributes, place, value))) continue;
      if (total++ >= offset && page.length < limit) page.push(row);
    }
    after = rows[ROWS_PER_SCAN - 1]?.id;
  }
  return { items: await usersOf(db, page), total };
}

/** One row of text is much quicker to read than a row for each member. Ids are hexadecimal. */
export async function memberIds(db: Db, group: string): Promise<string[]> {
  const { ids } = await db
    .selectFrom('scimMembers')
    .select(sql<string | null>`string_agg(identity, ',')`.as('ids'))
    .where('group', '=', group)
    .executeTakeFirstOrThrow();
  return ids?.split(',').sort() ?? [];
}

export function groupOf({ id, displayName, externalId, createdAt, updatedAt }: Tables['scimGroups']): DirectoryGroup {
  return { id, displayName, externalId, createdAt, updatedAt };
}

function groupTest({ field, value }: GroupCondition): Test {
  if (field === 'displayName') return sql`"scimName" = ${value.toLowerCase()}`;
  if (field === 'member') return sql`id in (select "group" from "scimMembers" where identity = ${value})`;
  return sql`${sql.ref(field)} = ${value}`;
}

export async function findGroups(
  db: Db,
  conditions: readonly GroupCondition[],
  { offset, limit, members }: DirectoryWindow & { members?: boolean },
): Promise<DirectoryPage<DirectoryGroup>> {
  const matching = db.selectFrom('scimGroups').where(allOf(conditions.map(groupTest)));
  const { total } = await matching.select(sql<number>`count(*)`.as('total')).executeTakeFirstOrThrow();
  const items = (await matching.selectAll().orderBy('id').limit(limit).offset(offset).execute()).map(groupOf);
  let listed = 0;
  for (const group of members ? items : []) {
    group.members = await memberIds(db, group.id);
    listed += group.members.length;
    if (listed <= MAX_LISTED_MEMBERS) continue;
    const advice = 'Ask for a smaller count, or add excludedAttributes=members.';
    throw new StoreError('INVALID', `An answer may list ${MAX_LISTED_MEMBERS} members. ${advice}`);
  }
  return { items, total: Number(total) };
}
