import type { Tables } from '../database/schema.ts';
import type { DigestedTable } from '../integrity/coverage.ts';

/** The table `digests` has such a column too, under a key that comes from the audit seed and does not change. */
export type SealedTable = {
  [Table in DigestedTable]: 'sealed' extends keyof Tables[Table] ? Table : never;
}[DigestedTable];

/** Each table with a column `sealed`, and the name under which a row's value is sealed. A rotation covers these. */
export const SEALED_COLUMNS: { [Table in SealedTable]: (row: Tables[Table]) => string } = {
  departures: ({ id }) => `departure:${id}`,
  identities: ({ id }) => `identity:${id}`,
  passwords: ({ user }) => `password:${user}`,
  secrets: ({ name }) => `secret:${name}`,
  tickets: ({ id }) => `ticket:${id}`,
  totp: ({ user }) => `totp:${user}`,
  wrappingKeys: ({ id }) => `wrapping-key:${id}`,
};
