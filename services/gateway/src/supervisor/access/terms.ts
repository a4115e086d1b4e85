// Compares the terms on which things were allowed.
import type { Grant } from '@sallyport/policy';

export function recordsMore(before: Grant['record'], after: Grant['record']): boolean {
  const keepsSecrets = after.redact === false && before.redact !== false;
  return keepsSecrets || (['keystrokes', 'input', 'unlimited'] as const).some((what) => after[what] && !before[what]);
}

/** Whether `after` has a moderated rule that `before` does not, or one that asks for more. */
function needsMoreModerators(before: Grant, after: Grant): boolean {
  return (after.moderated ?? []).some(
    ({ rule, count }) => !before.moderated?.some((earlier) => earlier.rule === rule && earlier.count >= count),
  );
}

/** A channel cannot take on stricter terms while it runs. */
export function isStricter(before: Grant, after: Grant): boolean {
  return (
    recordsMore(before.record, after.record) ||
    needsMoreModerators(before, after) ||
    (after.readOnly && !before.readOnly)
  );
}

export function withTimeLimitsOf(other: Grant, grant: Grant): Grant {
  const shorter = (limit: 'idleTimeoutMs' | 'maxDurationMs'): number | undefined =>
    other[limit] === undefined ? grant[limit] : Math.min(other[limit], grant[limit] ?? Infinity);
  return { ...grant, idleTimeoutMs: shorter('idleTimeoutMs'), maxDurationMs: shorter('maxDurationMs') };
}
