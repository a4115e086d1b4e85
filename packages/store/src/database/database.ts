import {
  DummyDriver,
  Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
  type DatabaseConnection,
  type QueryResult,
} from 'kysely';
import { StoreError } from '../errors.ts';
import type { Space } from '../records.ts';
import type { Transport } from './postgres-transport.ts';
import type { Db, Tables } from './schema.ts';

/** How long a transaction waits for the write lock. */
export const LOCK_WAIT_MS = 3000;

export interface DatabaseOptions {
  /** Holds `sallyport.db`. It is made, mode 0700, if it is missing. */
  dataDir: string;
  /** A `postgres://` URL; default: SQLite in `dataDir`. */
  database?: string;
  /** Told when a connection to PostgreSQL leaves this host as plain text. */
  onWarning?: ((message: string) => void) | undefined;
}

/** All that differs between the engines. */
export interface Database {
  readonly engine: 'sqlite' | 'postgres';
  /** For queries outside a transaction. */
  readonly read: Db;
  /**
   * A durable transaction. On both engines it is the only writer among all nodes, so what it reads stays true and
   * numbers that it hands out become visible in order. If the disk is full, `work` may be rolled back and run again.
   */
  write<T>(work: (db: Db) => Promise<T>): Promise<T>;
  /** A durable transaction that may run beside others until it calls `lock`. From then on it is as `write`. */
  writeAlongside<T>(work: (db: Db, lock: () => Promise<void>) => Promise<T>): Promise<T>;
  /** Reads the database as it is at one moment. Snapshots run one at a time, and `work` may use no other connection. */
  snapshot<T>(work: (db: Db) => Promise<T>): Promise<T>;
  /** Clears what deleted rows have left in the database's files, as far as the engine allows. */
  erase(): Promise<void>;
  /**
   * Called when no node of format 1 seems to run any more. PostgreSQL cannot be sure, and refuses their writes to these
   * tables from now on. SQLite notes that the next `erase` has more to clear.
   */
  leaveFormat1(tables: readonly string[]): Promise<void>;
  /** Says what would let a query give other answers than the rows do. `schema` is the SQL that makes the tables. */
  findChangedStructure(schema: string): Promise<string | undefined>;
  hasTable(db: Db, name: string): Promise<boolean>;
  /** Makes settings that last in the database. Called once its format is known to be ours. */
  adopt(): Promise<void>;
  /** Wakes every node's `listen` callback when the transaction commits, where the engine can. */
  notify(db: Db): Promise<void>;
  listen(wake: () => void): void;
  /** Shows this node as alive until `close`, where the engine can tell. */
  announce(node: string): void;
  /** Undefined when only heartbeats can tell. */
  isAlive(node: string): boolean | undefined;
  /** Whether the disk may lack the room for a transaction that changes many pages. */
  isCramped(): boolean;
  measure(exact: boolean): Promise<Space>;
  /** Of the least protected connection that is open. SQLite has none. */
  transport?(): Promise<Transport | undefined>;
  backup(file: string): Promise<void>;
  close(): Promise<void>;
}

type Run = (text: string, parameters: unknown[]) => Promise<QueryResult<unknown>>;

/** PostgreSQL's text cannot hold NUL. Both engines get the same stand-in, so that they answer alike. */
export function withoutNul(value: unknown): unknown {
  return typeof value === 'string' && value.includes('\0') ? value.replaceAll('\0', '\ufffd') : value;
}

/** A Kysely whose statements all go to `run`. Connections and transactions stay the engine's business. */
export function queryBuilder(engine: Database['engine'], run: Run): Db {
  const connection: DatabaseConnection = {
    executeQuery: <Row>({ sql, parameters }: { sql: string; parameters: readonly unknown[] }) =>
      run(sql, parameters.map(withoutNul)) as Promise<QueryResult<Row>>,
    streamQuery: () => {
      throw new Error('Long reads are made in pages');
    },
  };
  const sqlite = engine === 'sqlite';
  return new Kysely<Tables>({
    dialect: {
      createDriver: () => Object.assign(new DummyDriver(), { acquireConnection: async () => connection }),
      createAdapter: () => (sqlite ? new SqliteAdapter() : new PostgresAdapter()),
      createQueryCompiler: () => (sqlite ? new SqliteQueryCompiler() : new PostgresQueryCompiler()),
      createIntrospector: (db) => (sqlite ? new SqliteIntrospector(db) : new PostgresIntrospector(db)),
    },
  });
}

/** Gives a function that runs each piece of work after the one before. */
export function createMutex(): <T>(work: () => Promise<T>) => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  return (work) => {
    const result = last.then(work);
    last = result.catch(() => {});
    return result;
  };
}

/** Runs this process's transactions one at a time. */
export class WriterQueue {
  readonly #exclusively = createMutex();
  #failedAt = -Infinity;
  #failure: unknown;

  /** Those who waited behind a writer that could not reach the database fail with it, instead of each in turn. */
  run<T>(work: () => Promise<T>): Promise<T> {
    const queuedAt = performance.now();
    return this.#exclusively(async () => {
      if (this.#failedAt - queuedAt > LOCK_WAIT_MS / 2) throw this.#failure;
      try {
        return await work();
      } catch (error) {
        if (!(error instanceof StoreError)) [this.#failedAt, this.#failure] = [performance.now(), error];
        throw error;
      }
    });
  }

  async drained(): Promise<void> {
    await this.#exclusively(async () => {});
  }
}
