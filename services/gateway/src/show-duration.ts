const UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
  ['s', 1],
] as const;

/** As it is written in a policy, such as `1h30m`. */
export function showDuration(milliseconds: number): string {
  let seconds = Math.round(milliseconds / 1000);
  const parts = UNITS.map(([unit, size]) => {
    const count = Math.floor(seconds / size);
    seconds -= count * size;
    return count > 0 ? count + unit : '';
  });
  return parts.join('') || `${milliseconds}ms`;
}
