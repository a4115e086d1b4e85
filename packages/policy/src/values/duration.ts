// The grammar of durations in the policy, the configuration, the API and the command. Each checks its own range.

const TIME_UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };

/** Milliseconds of `90s`, `1h30m` or `7d`. A bare number has no unit, so only 0 is taken. */
export function parseDuration(text: string): number | undefined {
  const compact = text.trim().toLowerCase();
  if (compact === '0') return 0;
  let total = 0;
  const rest = compact.replace(/(\d{1,12}(?:\.\d{1,6})?) ?(ms|min|[smhdw]) ?/gy, (_, count: string, unit: string) => {
    total += Number(count) * TIME_UNITS[unit === 'min' ? 'm' : unit]!;
    return '';
  });
  return rest === '' && compact !== '' ? Math.round(total) : undefined;
}

/** As `parseDuration`, with 0 for `off`. */
export function parseDurationOrOff(text: string): number | undefined {
  return /^(?:off|false)$/i.test(text.trim()) ? 0 : parseDuration(text);
}
