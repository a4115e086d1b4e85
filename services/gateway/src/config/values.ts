// The kinds of value that settings take. Each reads text too, since the environment has nothing else.
import { isIPv6 } from 'node:net';
import { type HostPort, parseDuration, parseDurationOrOff } from '@sallyport/policy';
import * as z from 'zod';

export const SSH_PORT = 22;
const MAX_PORT = 65_535;
const SIZE_UNITS: Record<string, number> = {
  '': 1,
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  tb: 1e12,
  kib: 2 ** 10,
  mib: 2 ** 20,
  gib: 2 ** 30,
  tib: 2 ** 40,
};

function parseSize(text: string): number | undefined {
  const [, count, unit = ''] = /^(\d+(?:\.\d+)?) ?([kmgt]i?b|b)?$/.exec(text.toLowerCase()) ?? [];
  return count === undefined ? undefined : Math.round(Number(count) * SIZE_UNITS[unit]!);
}

/** `host:port` or `[IPv6]:port`; with a default port, also the host alone. */
export function parseAddress(text: string, defaultPort?: number): HostPort | undefined {
  const whole = isIPv6(text) ? `[${text}]` : text;
  const [, ipv6, name, digits] = /^(?:\[(.+)\]|([A-Za-z0-9_][\w.-]{0,252}))(?::(\d{1,5}))?$/.exec(whole) ?? [];
  const host = ipv6 !== undefined && isIPv6(ipv6) ? ipv6 : name;
  const port = digits === undefined ? defaultPort : Number(digits);
  return host === undefined || port === undefined || port > MAX_PORT ? undefined : { host: host.toLowerCase(), port };
}

/** A value that is read from its text. `parse` gives undefined for what it refuses, and `expected` says what to write. */
export function parsed<T>(
  kind: string,
  expected: string,
  parse: (text: string) => T | undefined,
): z.ZodType<T, string> {
  return z
    .string(`write ${expected}`)
    .meta({ format: kind })
    .transform((written, context) => {
      const value = parse(written.trim());
      if (value === undefined) context.addIssue({ code: 'custom', message: `write ${expected}` });
      return value as T;
    });
}

function bounded(parse: (text: string) => number | undefined, min: string, max: string): typeof parse {
  return (text) => {
    const value = parse(text);
    return value !== undefined && value >= parse(min)! && value <= parse(max)! ? value : undefined;
  };
}

/** In milliseconds. The default upper bound is what a timer can wait. */
export function duration(min: string, max = '24d'): z.ZodType<number, string> {
  const expected = `a duration with its unit (ms, s, m, h, d or w), from ${min} to ${max}`;
  return parsed('time-span', expected, bounded(parseDuration, min, max));
}

/** As `duration`, with 0 for `off`. */
export function durationOrOff(min: string, max = '24d'): z.ZodType<number> {
  const expected = `off, or a duration with its unit (ms, s, m, h, d or w), from ${min} to ${max}`;
  const time = bounded(parseDuration, min, max);
  const parse = (written: string): number | undefined => (parseDurationOrOff(written) === 0 ? 0 : time(written));
  return z.preprocess(
    (value) => (value === false || value === 0 ? 'off' : value),
    parsed('time-span', expected, parse),
  );
}

/** In bytes. */
export function size(min: string, max: string): z.ZodType<number, string> {
  return parsed('size', `a size such as 16MiB, from ${min} to ${max}`, bounded(parseSize, min, max));
}

export function count(min: number, max: number): z.ZodType<number> {
  const expected = `write a whole number from ${min} to ${max}`;
  const fromText = (value: unknown): unknown =>
    typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
  return z.preprocess(fromText, z.int(expected).min(min, expected).max(max, expected));
}

export function flag(): z.ZodType<boolean> {
  const fromText = (value: unknown): unknown => z.stringbool().safeParse(value).data ?? value;
  return z.preprocess(fromText, z.boolean('write true or false'));
}

export function choice<const Name extends string>(...names: [Name, ...Name[]]): z.ZodType<Name> {
  const fold = (value: unknown): unknown => (typeof value === 'string' ? value.trim().toLowerCase() : value);
  return z.preprocess(fold, z.enum(names, `write one of ${names.join(', ')}`));
}

/** A list, or its items with commas between them. */
export function list<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  const split = (value: unknown): unknown =>
    typeof value === 'string' ? value.split(',').filter((part) => part.trim() !== '') : value;
  return z.preprocess(split, z.array(item, 'write a list'));
}

export function text(kind = 'text'): z.ZodType<string, string> {
  return parsed(kind, kind === 'path' ? 'a path' : 'text', (written) => written || undefined);
}

/** A port alone means loopback, and `:port` every IPv4 interface. */
export function listenAddress(): z.ZodType<HostPort, string> {
  return parsed('address', 'host:port, such as 127.0.0.1:2222 or "[::]:22"', (written) =>
    parseAddress(written.replace(/^\*?:(?=\d+$)/, '0.0.0.0:').replace(/^(?=\d+$)/, '127.0.0.1:')),
  );
}

export function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodPrefault<z.ZodObject<Shape, z.core.$strict>> {
  return z.strictObject(shape, 'write a section of keys and values').prefault({} as never);
}
