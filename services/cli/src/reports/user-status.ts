// What holds for a user now, in words.
import type { UserStatus } from '@sallyport/admin';
import type { Cell } from '../terminal/table.ts';
import { formatSpan, formatTime } from '../terminal/units.ts';
import { describeLock } from './lock.ts';

export function describeMfa({ mfa, totp }: UserStatus): string {
  if (mfa === 'off') return totp ? 'no (enrolled, never asked)' : 'no';
  return `${mfa === 'required' ? 'yes' : 'for some rules'}${totp ? '' : ' (not enrolled)'}`;
}

export function describeState({ lock, shutOut, keys }: UserStatus): string {
  const hasLockedKey = keys.some(({ state }) => state === 'locked');
  return describeLock(lock) ?? (shutOut.length > 0 ? 'shut out' : hasLockedKey ? 'a key is locked' : 'active');
}

export function statusFields(status: UserStatus): Record<string, Cell> {
  const { lock, shutOut, expiresAt, maxSessions, maxSessionAgeMs, endAtExpiry } = status;
  return {
    'User state': describeState(status),
    'Lock reason': lock?.reason,
    'Shut out': shutOut.join('; ') || undefined,
    MFA: describeMfa(status),
    'Last key expires': formatTime(expiresAt),
    'Certificates after':
      status.certificatesAfter && `${formatTime(status.certificatesAfter)}, when an earlier user of this name left`,
    'Ends at expiry': endAtExpiry || undefined,
    'Most sessions': maxSessions,
    'Session age limit': maxSessionAgeMs && formatSpan(maxSessionAgeMs),
  };
}
