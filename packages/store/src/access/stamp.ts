import { createHash } from 'node:crypto';

/** Tells one stored password or TOTP secret from another, without giving it away. */
export function credentialStamp(stored: string): string {
  return createHash('sha256').update(stored).digest('base64');
}
