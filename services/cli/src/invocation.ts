import type { Config } from '@sallyport/gateway';
import type { Page } from '@sallyport/store';
import { Api, type Call, type Query } from './api/client.ts';
import { findEndpoint } from './api/endpoint.ts';
import { note, print, printJson } from './terminal/output.ts';
import { type Columns, table } from './terminal/table.ts';

export interface GlobalOptions {
  json?: boolean;
  config?: string;
  dataDir?: string;
  url?: string;
}

/** One run of a command: where its gateway is, and how it shows results. */
export class Invocation {
  readonly options: GlobalOptions;
  readonly json: boolean;
  #config: Promise<Config> | undefined;
  #api: Promise<Api> | undefined;

  constructor(options: GlobalOptions) {
    this.options = options;
    this.json = options.json === true;
  }

  config(): Promise<Config> {
    return (this.#config ??= import('./settings.ts').then(({ readSettings }) => readSettings(this.options)));
  }

  api(): Promise<Api> {
    return (this.#api ??= findEndpoint(this.options.url, () => this.config()).then((endpoint) => new Api(endpoint)));
  }

  async get<Result>(path: string, query?: Query): Promise<Result> {
    return (await this.api()).get(path, query);
  }

  async send<Result>(method: string, path: string, call?: Call): Promise<Result> {
    return (await this.api()).send(method, path, call);
  }

  async list<Item>(path: string, query?: Query, limit?: number): Promise<Page<Item>> {
    return (await this.api()).list(path, query, limit);
  }

  /** Prints the data for a script, or the lines for a person. */
  show(data: unknown, lines: string | readonly string[]): void {
    if (this.json) printJson(data);
    else for (const line of [lines].flat()) print(line);
  }

  /** `whenEmpty` and the word that there is more go to standard error, where they are not taken for rows. */
  showPage<Row>(page: Page<Row>, columns: Columns<Row>, whenEmpty: string): void {
    if (this.json) return printJson(page);
    if (page.items.length === 0) return note(whenEmpty);
    this.show(page, table(page.items, columns));
    if (page.next !== null) note('There are more. Raise --limit, or give --limit all.');
  }
}
