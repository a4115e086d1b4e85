import { randomBytes } from 'node:crypto';
import { sql, type RawBuilder } from 'kysely';
import { now, timeOf } from '../database/paging.ts';
import type { Lifetime } from '../records.ts';

export function unexpired(): RawBuilder<boolean> {
  return sql<boolean>`("expiresAt" is null or "expiresAt" > ${now()})`;
}

/** Ids sort by age. */
export function beginLifetime(actor: string, expiresAt: string | null | undefined): Lifetime {
  return {
    id: Date.now().toString(16).padStart(11, '0') + randomBytes(5).toString('hex'),
    createdBy: actor,
    createdAt: now(),
    expiresAt: expiresAt ? timeOf(expiresAt, '"expiresAt"') : null,
  };
}
