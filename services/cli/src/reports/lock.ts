import type { Lock } from '@sallyport/admin';
import { formatTime } from '../terminal/units.ts';

export const SUBJECTS = ['user', 'key', 'target', 'network'] as const;

export function subjectOf(lock: Lock): string {
  const kind = SUBJECTS.find((name) => lock[name] !== null)!;
  return `${kind} ${lock[kind]}`;
}

export function describeLock(lock: Lock | null | undefined): string | undefined {
  if (!lock) return undefined;
  return lock.expiresAt ? `locked until ${formatTime(lock.expiresAt)}` : 'locked';
}
