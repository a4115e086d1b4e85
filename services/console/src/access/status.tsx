// What holds for a user or target now.
import type { Lock, UserStatus } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { visible } from '../ui/format.ts';
import { Badge } from '../ui/values.tsx';

const CODE_NEEDED = { required: 'At every login', rules: 'For some rules', off: 'Never asked' };

export function Locked({ lock }: { lock: Lock | null }): ReactNode {
  return (
    lock && (
      <span title={visible(lock.reason ?? '')}>
        <Badge tone="bad">locked</Badge>
      </span>
    )
  );
}

export function UserState({ status: { lock, shutOut, keys } }: { status: UserStatus }): ReactNode {
  if (lock) return <Locked lock={lock} />;
  if (shutOut.length > 0) return <Badge tone="warning">shut out</Badge>;
  if (keys.some(({ state }) => state === 'locked')) return <Badge tone="warning">a key is locked</Badge>;
  return <Badge tone="good">active</Badge>;
}

export function mfaText({ mfa, totp }: UserStatus): string {
  return `${CODE_NEEDED[mfa]}${totp ? '' : mfa === 'off' ? '' : ', not enrolled'}`;
}
