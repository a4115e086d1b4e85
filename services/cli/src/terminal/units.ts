// Sizes, spans and times as people read them.

const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), BYTE_UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${BYTE_UNITS[power]}`;
}

/** `1:05` or `2:01:05`. */
export function formatSpan(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  const two = (value: number): string => String(value).padStart(2, '0');
  return `${hours > 0 ? `${hours}:${two(minutes)}` : minutes}:${two(seconds % 60)}`;
}

/** As a policy writes it: `1h30m`. */
export function formatDuration(ms: number): string {
  const parts = formatSpan(ms).split(':').map(Number);
  return parts.map((count, at) => (count > 0 ? count + 'hms'.at(at - parts.length)! : '')).join('') || '0s';
}

/** To the second, in UTC, and still fit for `--since`. */
export function formatTime(time: string | null | undefined): string | undefined {
  return time?.replace(/\.\d+Z$/, 'Z');
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}
