// Says for each table how verification knows that its rows are those that the nodes wrote.
import { TABLE_KEYS, type Tables } from '../database/schema.ts';
import type { Key } from '../database/table-scan.ts';

interface Digested {
  /**
   * Splits a large table by the first column of its key: into a part for each value, for each so many numbers, or for
   * each prefix of a random id. Each part has its own digest, and is checked in one snapshot. Without it the
   * table is one part.
   */
  parts?: 'value' | 'prefix' | number;
}

/** A table with `Digested` may be written only through `RowWriter`. */
const COVERAGE = {
  /** A store whose version or seed was changed does not open, and no answer shows either. */
  meta: 'unshown',
  chain: 'sealed',
  /** The head of the chain holds the digest of this table. */
  digests: 'sealed',
  events: 'chained',
  blocks: 'chained',
  activities: { parts: 4096 },
  addresses: {},
  archives: { parts: 'prefix' },
  certificates: {},
  chunks: { parts: 'value' },
  cursors: {},
  departures: {},
  history: {},
  hostKeys: {},
  hostLists: {},
  identities: {},
  inventories: {},
  leases: {},
  locks: {},
  machineKeys: {},
  messages: {},
  nodes: {},
  passwords: {},
  policies: {},
  recordingKeys: { parts: 'prefix' },
  removals: {},
  requests: { parts: 4096 },
  scimGroups: {},
  scimMembers: {},
  seats: {},
  secrets: {},
  textFilters: { parts: 1024 },
  texts: { parts: 'value' },
  tickets: {},
  tokens: {},
  totp: {},
  transcripts: { parts: 'value' },
  usage: {},
  wrappingKeys: {},
} as const satisfies Record<keyof Tables, Digested | 'unshown' | 'sealed' | 'chained'>;

export type DigestedTable = {
  [Table in keyof Tables]: (typeof COVERAGE)[Table] extends string ? never : Table;
}[keyof Tables];

/** In the order of their names. */
export const DIGESTED_TABLES = (Object.keys(COVERAGE) as (keyof Tables)[])
  .filter((table) => typeof COVERAGE[table] !== 'string')
  .sort() as DigestedTable[];

const PART_DIGITS = 16;
const PREFIX_LENGTH = 2;

/** The names of a table's parts sort as its keys do. */
export function partOf(table: DigestedTable, row: object): string {
  const { parts }: Digested = COVERAGE[table];
  if (parts === undefined) return '';
  const value = (row as Record<string, unknown>)[TABLE_KEYS[table][0]!];
  if (parts === 'value') return String(value);
  if (parts === 'prefix') return String(value).slice(0, PREFIX_LENGTH);
  return String(Math.max(0, Math.floor(Number(value) / parts) * parts)).padStart(PART_DIGITS, '0');
}

/** What the head of the chain says of the rest of the store. */
export interface TableState {
  /** The digest of the table of digests. */
  digest: bigint;
  /** Counts transactions, so that a running node notices a rollback even of those without an event. */
  writes: number;
  /** Retention has removed the events before this one, and no others. */
  firstEvent: number;
  /** The store began in format 1, so some of its rows were taken on trust. */
  inherited?: true;
  /** Present until those rows are all in the digests: the last that is. */
  upgrading?: { table: DigestedTable; after?: Key };
}
