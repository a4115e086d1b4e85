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
import type { Store } from '../store.ts';
import type { Db, Tables } from './schema.ts';

/** How long a transaction waits for the write lock. */
export const LOCK_WAIT_MS = 3000;

/** All that differs between the engines. */
export interface Database {
  readonly engine: Store['engine'];
  /** For queries outside a transaction. */
  readonly read: Db;
  /**
   * A durable transaction. On both engines it is the only writer among all nodes, so what it reads stays true and
   * numbers that it hands out become visible in order. If the disk is full, `work` may be rolled back and run again.
   */
  write<T>(work: (db: Db) => Promise<T>): Promise<T>;
  /** A durable transaction that depends on no other, and may run beside them. */
  writeAlongside<T>(work: (db: Db) => Promise<T>): Promise<T>;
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
  measure(exact: boolean): Promise<Space>;
  backup(file: string): Promise<void>;
  close(): Promise<void>;
}

type Run = (text: string, parameters: unknown[]) => Promise<QueryResult<unknown>>;

/** PostgreSQL's text cannot hold NUL. Both engines get the same stand-in, so that they answer alike. */
function withoutNul(value: unknown): unknown {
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

/** Lets this process's transactions take turns. */
export class WriterQueue {
  #last: Promise<unknown> = Promise.resolve();
  #failedAt = -Infinity;
  #failure: unknown;

  /** Those who waited behind a writer that could not reach the database fail with it, instead of each in turn. */
  run<T>(work: () => Promise<T>): Promise<T> {
    const queuedAt = performance.now();
    const result = this.#last.then(async () => {
      if (this.#failedAt - queuedAt > LOCK_WAIT_MS / 2) throw this.#failure;
      try {
        return await work();
      } catch (error) {
        if (!(error instanceof StoreError)) [this.#failedAt, this.#failure] = [performance.now(), error];
        throw error;
      }
    });
    this.#last = result.catch(() => {});
    return result;
  }

  async drained(): Promise<void> {
    await this.#last;
  }
}
