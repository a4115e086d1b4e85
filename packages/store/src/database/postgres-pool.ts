// node-postgres' pool makes a client and then connects it, but a client can try only one host, and in only one way.
import { EventEmitter } from 'node:events';
import pg from 'pg';
import type { Connector } from './postgres-connector.ts';

/** What the pool needs of a client, around the one that the connector gives. */
class PooledClient extends EventEmitter {
  /** The pool drops a client for which this is false. */
  _queryable = true;
  readonly #connector: Connector;
  #client!: pg.Client;

  constructor({ connector }: { connector: Connector }) {
    super();
    this.#connector = connector;
    // A lost connection also fails the statement that is under way or comes next, which is where it is reported.
    this.on('error', () => (this._queryable = false));
  }

  connect(done: (error?: unknown) => void): void {
    this.#connector.connect().then((client) => {
      this.#client = client.on('error', (error) => this.emit('error', error)).on('end', () => this.emit('end'));
      done();
    }, done);
  }

  /** Keeps the pool from ending a search among the hosts, for which the connector has its own timeouts. */
  isConnected(): boolean {
    return true;
  }

  query(...values: Parameters<pg.Client['query']>): unknown {
    return this.#client.query(...values);
  }

  end(done: () => void): void {
    void this.#client.end().then(done);
  }
}

export function poolOver(connector: Connector, limits: pg.PoolConfig): pg.Pool {
  const config = { ...limits, connector, Client: PooledClient as unknown as pg.PoolConfig['Client'] };
  return new pg.Pool(config).on('error', () => {});
}
