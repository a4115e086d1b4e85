import { InvalidValue, quote } from '../problems.ts';
import { parseDuration } from './duration.ts';

const MINUTE_MS = 60_000;
const DAY_MINUTES = 24 * 60;
const DAY_MS = DAY_MINUTES * MINUTE_MS;
const WEEK_MINUTES = 7 * DAY_MINUTES;
/** Below 2^31 ms, the longest wait of a timer. */
const MAX_DURATION_DAYS = 24;
const DAYS = ['monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday', 'sunday'];

/** A time limit, in milliseconds. */
export function readDuration(text: string): number {
  const ms = parseDuration(text);
  if (ms === undefined) throw new InvalidValue(`${quote(text)} is not a duration such as 90s, 15m, 1h30m or 2d`);
  if (ms >= 1000 && ms <= MAX_DURATION_DAYS * DAY_MS) return ms;
  throw new InvalidValue(`a duration must be from 1s to ${MAX_DURATION_DAYS}d: leave it out for no limit`);
}

/** `YYYY-MM-DDTHH:MM:SS` in UTC. Undefined for 30 February or 24:00, which `Date` would move on to the next day. */
export function utcTime(stamp: string): number | undefined {
  const time = Date.parse(`${stamp}Z`);
  return !Number.isNaN(time) && new Date(time).toISOString().startsWith(stamp) ? time : undefined;
}

const INSTANT = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d)?(\.\d{1,9})? ?(?:Z|([+-])([01]\d|2[0-3]):([0-5]\d))$/i;

/** An RFC 3339 time, or a date, which stands for that day's `start` or `end` in UTC. */
export function readInstant(text: string, edge: 'start' | 'end' = 'start'): number {
  const midnight = /^\d{4}-\d\d-\d\d$/.test(text) ? utcTime(`${text}T00:00:00`) : undefined;
  if (midnight !== undefined) return edge === 'end' ? midnight + DAY_MS : midnight;
  const [, date, clock, seconds = ':00', fraction = '0', sign, hours = '0', minutes = '0'] = INSTANT.exec(text) ?? [];
  const time = date === undefined ? undefined : utcTime(`${date}T${clock}${seconds}`);
  if (time === undefined) {
    throw new InvalidValue(
      `${quote(text)} is not a date such as 2030-01-31 or a time such as 2030-01-31T18:00:00+01:00`,
    );
  }
  const offset = (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
  return time + Math.floor(Number(fraction) * 1000) - offset;
}

/** Minutes from Monday 00:00. A window that runs into the next week ends above a week's minutes. */
export interface Window {
  readonly start: number;
  readonly end: number;
}

function readDay(text: string): number {
  const name = text.toLowerCase();
  const day = DAYS.findIndex((full) => full === name || full.slice(0, 3) === name);
  if (day < 0) throw new InvalidValue(`${quote(text)} is not a day: write Mon, Tue, Wed, Thu, Fri, Sat or Sun`);
  return day;
}

function readDays(text: string): number[] {
  return text.split(',').flatMap((range) => {
    const [from = '', to = from] = range.split(/(?<=^\w+)-/);
    const first = readDay(from);
    return Array.from({ length: ((readDay(to) - first + 7) % 7) + 1 }, (_, index) => (first + index) % 7);
  });
}

function readClock(text: string): number {
  const [hours = 0, minutes = 0] = text.split(':').map(Number);
  if (minutes > 59 || hours * 60 + minutes > DAY_MINUTES) throw new InvalidValue(`${quote(text)} is not a time of day`);
  return hours * 60 + minutes;
}

/** `Mon-Fri 09:00-17:30`, `Sat,Sun` or `22:00-06:00`. Hours that pass midnight belong to the day on which they start. */
export function readWindows(text: string): Window[] {
  const parts = /^([a-z][a-z,-]*)?(?:(\d\d?:\d\d)-(\d\d?:\d\d))?$/i.exec(text.replace(/\s/g, ''));
  if (!parts?.[0]) throw new InvalidValue(`${quote(text)} is not a window such as "Mon-Fri 09:00-17:30"`);
  const [, days = 'Mon-Sun', from = '00:00', to = '24:00'] = parts;
  const [start, end] = [readClock(from), readClock(to)];
  if (start === end || start === DAY_MINUTES) {
    throw new InvalidValue(`${quote(text)} is empty or unclear: for whole days, leave the hours out`);
  }
  const length = end > start ? end - start : end + DAY_MINUTES - start;
  return readDays(days).map((day) => ({ start: day * DAY_MINUTES + start, end: day * DAY_MINUTES + start + length }));
}

/** The wall clock of one time zone. It remembers the last minute asked, as `Intl` takes microseconds. */
export class Zone {
  readonly #format: Intl.DateTimeFormat;
  #minute = Number.NaN;
  #minuteOfWeek = 0;

  constructor(timeZone: string) {
    try {
      const fields = { weekday: 'long', hour: 'numeric', minute: 'numeric', hourCycle: 'h23' } as const;
      this.#format = new Intl.DateTimeFormat('en-US', { timeZone, ...fields });
    } catch {
      throw new InvalidValue(`${quote(timeZone)} is not a time zone such as UTC or Europe/Berlin`);
    }
  }

  isWithin(windows: readonly Window[], now: number): boolean {
    const minute = Math.floor(now / MINUTE_MS);
    if (minute !== this.#minute) {
      const parts = Object.fromEntries(this.#format.formatToParts(now).map(({ type, value }) => [type, value]));
      this.#minuteOfWeek = readDay(parts.weekday ?? '') * DAY_MINUTES + Number(parts.hour) * 60 + Number(parts.minute);
      this.#minute = minute;
    }
    const at = this.#minuteOfWeek;
    for (const { start, end } of windows) if ((at >= start && at < end) || at + WEEK_MINUTES < end) return true;
    return false;
  }
}
