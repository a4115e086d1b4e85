// The free-form fields of events and channels, on one line.

function valueText(value: unknown): string {
  return typeof value === 'string' && /^[^\s"\\]+$/.test(value) ? value : JSON.stringify(value);
}

/** `name=value name="two words"`. Quoting keeps a value from passing for further fields. */
export function namedValues(values: object, leftOut: readonly string[] = []): string {
  return Object.entries(values)
    .filter(([name]) => !leftOut.includes(name))
    .map(([name, value]) => `${name}=${valueText(value)}`)
    .join(' ');
}
