// Parsers for the values of options and arguments.
import { InvalidArgumentError } from 'commander';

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
