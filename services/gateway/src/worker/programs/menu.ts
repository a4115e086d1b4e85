import { StringDecoder } from 'node:string_decoder';
import { foldCase } from '@sallyport/audit';
import { globMatches } from '@sallyport/policy';
import { type Channel, printable } from '@sallyport/ssh';
import type { MenuEntry, MenuPage, Account } from '../../link/protocol.ts';

/** Room for the longest login at the longest name. */
const MAX_FILTER_LENGTH = 512;
/** A client may claim any size. */
const MAX_COLUMNS = 300;
const MAX_ROWS = 100;
const MAX_NAME_COLUMNS = 48;
/** The prompt, the line under it, and the line of help. */
const FRAME_ROWS = 3;

const ENTER_SCREEN = '\x1b[?1049h';
const LEAVE_SCREEN = '\x1b[?1049l';
/** One key: an escape sequence, or any other byte. */
const KEY = /\x1b(?:\[[\d;]*[@-~]|O[A-Z])?|[^]/gy;
const STEPS: Record<string, number> = { '\x1b[A': -1, '\x1bOA': -1, '\x10': -1, '\x1b[B': 1, '\x1bOB': 1, '\x0e': 1 };
const PAGES: Record<string, number> = { '\x1b[5~': -1, '\x1b[6~': 1 };
const LEAVE_KEYS = new Set(['\x03', '\x04', '\x1b']);

interface Row {
  readonly label: string;
  readonly about: string;
  /** What the filter looks in. */
  readonly text: string;
  /** Where it leads, or what the user must type first. */
  readonly goal: Account | string;
}

function rowOf({ name, isPattern, isOnRequest, ...entry }: MenuEntry, login: string | undefined): Row {
  const about = isOnRequest ? `(on request) ${entry.about}` : entry.about;
  const label = login === undefined ? name : `${login}@${name}`;
  const text = foldCase(`${label} ${about}`);
  if (isPattern) return { label, about, text, goal: `Type the name of a host that matches ${name}` };
  return { label, about, text, goal: login === undefined ? `Type LOGIN@${name}` : { target: name, login } };
}

/** With `search`, the menu needs the page for that filter before it can go on. */
export type MenuStep = { account: Account; typedAhead: Buffer } | { search: string } | 'leave' | undefined;

/** Lets the user pick a target. It draws only what fits the screen, and no faster than the user's client reads. */
export class Menu {
  readonly #channel: Channel;
  #page!: MenuPage;
  #rows!: readonly Row[];
  /** The filter that the page is for. Undefined if the page has all the user's targets. */
  #searched: string | undefined;
  /** Input that waits for a search. The channel's window bounds it. */
  #unread: Buffer[] | undefined;
  readonly #decoder = new StringDecoder();
  #columns = 0;
  #height = 0;
  #filter = '';
  /** Undefined when the filter has changed. */
  #found: readonly Row[] | undefined;
  #selected = 0;
  #hint = '';
  #stale = true;

  constructor(channel: Channel, page: MenuPage, size: { cols: number; rows: number }) {
    this.#channel = channel;
    this.#show(page, page.hasMore ? '' : undefined);
    channel.send(Buffer.from(ENTER_SCREEN));
    this.resize(size.cols, size.rows);
  }

  #show(page: MenuPage, filter: string | undefined): void {
    this.#page = page;
    this.#searched = filter;
    this.#found = undefined;
    this.#rows = page.entries.flatMap((entry) =>
      entry.logins.length === 0 ? rowOf(entry, undefined) : entry.logins.map((login) => rowOf(entry, login)),
    );
  }

  get #needsSearch(): boolean {
    return this.#searched !== undefined && this.#searched !== this.#filter;
  }

  #search(data: Buffer, read: number): MenuStep {
    this.#channel.release(read);
    this.#unread = [data.subarray(read)];
    return { search: this.#filter };
  }

  /** Takes the page that a `search` asked for, and goes on with the input. */
  searched(page: MenuPage): MenuStep {
    const unread = Buffer.concat(this.#unread!);
    this.#unread = undefined;
    this.#show(page, this.#filter);
    return this.input(unread);
  }

  static hide(channel: Channel): void {
    channel.send(Buffer.from(LEAVE_SCREEN));
  }

  resize(columns: number, rows: number): void {
    this.#columns = Math.min(columns || 80, MAX_COLUMNS);
    this.#height = Math.max(1, Math.min(rows || 24, MAX_ROWS) - FRAME_ROWS);
    this.#stale = true;
    this.draw();
  }

  /** Gives what the user has decided, if anything. Input after a choice is not released. */
  input(data: Buffer): MenuStep {
    if (this.#unread) return void this.#unread.push(data);
    for (const { 0: key, index } of data.toString('latin1').matchAll(KEY)) {
      if (LEAVE_KEYS.has(key)) return 'leave';
      if (key !== '\r' && key !== '\n') {
        this.#press(key);
        continue;
      }
      if (this.#needsSearch) return this.#search(data, index);
      const goal = this.#matches()[Math.min(this.#selected, this.#matches().length - 1)]?.goal ?? 'No target matches';
      if (typeof goal === 'string') {
        // The rest is dropped: it was typed for a target, and one search for each packet is enough.
        this.#hint = goal;
        break;
      }
      this.#channel.release(index + 1);
      return { account: goal, typedAhead: data.subarray(index + 1) };
    }
    if (this.#needsSearch) return this.#search(data, data.length);
    this.#channel.release(data.length);
    this.#stale = true;
    return void this.draw();
  }

  #press(key: string): void {
    const step = STEPS[key] ?? (PAGES[key] ?? 0) * this.#height;
    this.#hint = '';
    if (step !== 0) return void (this.#selected = Math.max(0, this.#selected + step));
    if (key === '\x7f' || key === '\b') this.#filter = this.#filter.replace(/.$/su, '');
    else if (key === '\x15') this.#filter = '';
    else if (/^[ -~\x80-\xff]$/.test(key) && this.#filter.length < MAX_FILTER_LENGTH) {
      this.#filter += this.#decoder.write(Buffer.from(key, 'latin1'));
    } else return;
    this.#found = undefined;
    this.#selected = 0;
  }

  #matches(): readonly Row[] {
    if (this.#found) return this.#found;
    const words = [...new Set(foldCase(this.#filter).split(' ').filter(Boolean))];
    const typed = this.#typedRows();
    const others = this.#rows.filter(
      ({ label, text }) => words.every((word) => text.includes(word)) && !typed.some((row) => row.label === label),
    );
    // `prod deploy@web1` is two words of a search, unless such a login is listed or the search finds nothing.
    const isSearch = words.length > 1 && !this.#rows.some(({ label }) => label === typed[0]?.label);
    return (this.#found = isSearch ? [...others, ...typed] : [...typed, ...others]);
  }

  /** A whole name comes first, be it of a target or of a pattern's host. The supervisor decides on a typed login. */
  #typedRows(): Row[] {
    const [, login, host = ''] = /^(?:(.+)@)?([\w.-]+)$/.exec(this.#filter.trim()) ?? [];
    const name = host.toLowerCase();
    const entry =
      this.#page.entries.find((one) => one.name === name) ??
      this.#page.entries.find((one) => one.isPattern && name !== '' && globMatches(one.name, name));
    if (!entry) return [];
    const logins = login !== undefined || entry.logins.length === 0 ? [login] : entry.logins;
    return logins.map((one) => rowOf({ ...entry, name, isPattern: false }, one));
  }

  draw(): void {
    if (!this.#stale || this.#channel.queuedBytes > 0) return;
    this.#stale = false;
    const rows = this.#matches();
    this.#selected = Math.max(0, Math.min(this.#selected, rows.length - 1));
    const first = this.#selected - (this.#selected % this.#height);
    const page = rows.slice(first, first + this.#height);
    const width = Math.min(Math.max(0, ...page.map(({ label }) => label.length)), MAX_NAME_COLUMNS);
    const fit = (text: string): string => printable(text).slice(0, Math.max(1, this.#columns - 1));
    const lines = page.map(({ label, about }, at) => {
      const chosen = first + at === this.#selected;
      const line = fit(`${chosen ? '>' : ' '} ${label.padEnd(width)}  ${about}`.trimEnd());
      return chosen ? `\x1b[7m${line}\x1b[0m` : line;
    });
    const isPaged = this.#searched !== undefined;
    const empty = this.#rows.length === 0 && !isPaged ? 'The policy gives you no target. Ctrl-C leaves.' : undefined;
    const count = isPaged
      ? `${rows.length}${this.#page.hasMore ? ' and more' : ' found'}`
      : `${rows.length} of ${this.#rows.length}`;
    const help = `${count}. Type to filter, arrows move, Enter connects, Ctrl-C leaves.`;
    const prompt = fit(`Target: ${this.#filter}`);
    const screen = [prompt, `\x1b[2m${fit(empty ?? (this.#hint || help))}\x1b[0m`, ...lines].join('\x1b[K\r\n');
    // The prompt is written again to place the cursor, since only the terminal knows how wide its characters are.
    this.#channel.send(Buffer.from(`\x1b[H${screen}\x1b[J\x1b[H${prompt}`));
  }
}
