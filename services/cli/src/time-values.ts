// Parsers for the options that take a duration. See `Subcommand.timeOption`.
import { parseDuration } from '@sallyport/policy';
import { InvalidArgumentError } from 'commander';

const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/;

/** `90s`, `8h` or `1h30m`, in milliseconds. */
export function duration(text: string): number {
  const ms = parseDuration(text);
  if (ms === undefined) throw new InvalidArgumentError('Give a duration such as 90s, 30m, 8h or 7d.');
  return ms;
}

/** A duration as it was written, for the gateway to count from its own clock. */
export function durationText(text: string): string {
  duration(text);
  return text;
}

/** A moment in a recording, as `1:05` or as a duration, in milliseconds. */
export function offset(text: string): number {
  if (!/^\d+(?::\d\d){0,2}$/.test(text)) return duration(text);
  return text.split(':').reduce((seconds, part) => seconds * 60 + Number(part), 0) * 1000;
}

function moment(text: string, direction: 1 | -1, timeOfDate: string): string {
  const counted = new Date(Date.now() + direction * (parseDuration(text) ?? Number.NaN));
  if (!Number.isNaN(counted.getTime())) return counted.toISOString();
  const [, date, time = timeOfDate, zone = 'Z'] = TIME.exec(text.toUpperCase()) ?? [];
  const parsed = new Date(`${date}T${time}${zone}`);
  // Date takes 30 February for a day in March.
  if (date && !Number.isNaN(parsed.getTime()) && new Date(date).toISOString().startsWith(date)) {
    return parsed.toISOString();
  }
  throw new InvalidArgumentError('Give a date (2026-03-01), a time (2026-03-01T09:00:00Z) or a duration (2h).');
}

/** A duration counts back from now, and a date means the start of that day in UTC. */
export const sinceTime = (text: string): string => moment(text, -1, '00:00');
/** A duration counts back from now, and a date means the end of that day in UTC. */
export const untilTime = (text: string): string => moment(text, -1, '23:59:59.999');
/** A duration counts on from now, and a date means the end of that day in UTC. */
export const expiryTime = (text: string): string => moment(text, 1, '23:59:59.999');
