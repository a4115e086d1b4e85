// Parsers for the values of options and arguments.
import { parseDuration } from '@sallyport/policy';
import { InvalidArgumentError } from 'commander';

const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/;

export function wholeNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

export function positiveNumber(text: string): number {
  const value = Number(text);
  if (!Number.isFinite(value) || value <= 0) throw new InvalidArgumentError('Give a number above 0.');
  return value;
}

export function count(text: string): number {
  return positiveNumber(String(wholeNumber(text)));
}

export function countOrAll(text: string): number {
  return text === 'all' ? Infinity : count(text);
}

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

/** For an option that may be repeated. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** For an option that may be repeated, or list its values with commas. */
export function listed(value: string, earlier: string[] = []): string[] {
  const items = value.split(',').map((item) => item.trim());
  if (items.includes('')) throw new InvalidArgumentError('An item of the list is empty.');
  return [...earlier, ...items];
}

/** For a repeated `NAME=VALUE`. */
export function pairs(text: string, earlier: [string, string][] = []): [string, string][] {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('Write it as NAME=VALUE.');
  return [...earlier, [text.slice(0, at), text.slice(at + 1)]];
}

/** For `NAME=VALUE`, repeated or listed with commas. A comma that no `NAME=` follows is part of the value. */
export function labels(text: string, earlier: [string, string][] = []): [string, string][] {
  const all = [...earlier];
  for (const [name, value] of text.split(/\s*,\s*(?=[^,=]*=)/).flatMap((item) => pairs(item))) {
    if (value.endsWith(',')) throw new InvalidArgumentError('An item of the list is empty.');
    if (all.some((label) => label[0] === name && label[1] !== value)) {
      throw new InvalidArgumentError(`The label ${name} can have one value only.`);
    }
    all.push([name, value]);
  }
  return all;
}
