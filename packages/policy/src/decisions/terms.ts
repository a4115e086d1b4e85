// The limits and recording on which something is allowed.
import { AskedLogin } from '../rules/logins.ts';
import { actionBits, type Rule } from '../rules/rules.ts';
import type { Member } from '../rules/selectors.ts';
import type { Grant } from '../types.ts';

const SFTP = actionBits('sftp');

function shorter(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || (b !== undefined && b < a) ? b : a;
}

/** One rule without `readOnly` allows writing. Of the timeouts that the rules state, the shortest applies. */
export function grantOf(allows: readonly Rule[], login: string | undefined, isSftp: boolean): Grant {
  let writes = !isSftp;
  let keystrokes = false;
  let input: boolean | undefined;
  let unlimited = false;
  let keepsSecrets = false;
  let idleTimeoutMs: number | undefined;
  let maxDurationMs: number | undefined;
  for (const rule of allows) {
    writes ||= !rule.readOnly && (rule.onTarget & SFTP) !== 0;
    idleTimeoutMs = shorter(idleTimeoutMs, rule.idleTimeoutMs);
    maxDurationMs = shorter(maxDurationMs, rule.maxDurationMs);
    if (!rule.record) continue;
    keystrokes ||= rule.record.keystrokes === true;
    unlimited ||= rule.record.unlimited === true;
    keepsSecrets ||= rule.record.redact === false;
    if (input !== true) input = rule.record.input ?? input;
  }
  return {
    login,
    readOnly: !writes,
    record: { keystrokes, input: input ?? true, unlimited, ...(keepsSecrets && { redact: false }) },
    idleTimeoutMs,
    maxDurationMs,
  };
}

export function underModeration(grant: Grant, rules: readonly Rule[]): Grant {
  const moderated = [...new Set(rules.flatMap((rule) => rule.moderated?.terms ?? []))];
  return moderated.length > 0 ? { ...grant, moderated } : grant;
}

/**
 * A login that only a glob admits may be another spelling of one that has a rule of its own, as `root:x` is of `root`.
 * So that rule's timeouts and recording hold for it too.
 */
export function withLimitsOfReadings(
  grant: Grant,
  allows: readonly Rule[],
  rules: readonly Rule[],
  user: Member,
): Grant {
  if (grant.login === undefined) return grant;
  const asked = new AskedLogin(grant.login, user.name);
  if (allows.some(({ logins }) => logins && asked.isNamedIn(logins))) return grant;
  let { idleTimeoutMs, maxDurationMs } = grant;
  const record = { ...grant.record };
  for (const rule of rules) {
    const hasLimits = (rule.idleTimeoutMs ?? rule.maxDurationMs ?? rule.record) !== undefined;
    if (!hasLimits || rule.isStandIn || !rule.logins || !asked.mayBeIn(rule.logins)) continue;
    idleTimeoutMs = shorter(idleTimeoutMs, rule.idleTimeoutMs);
    maxDurationMs = shorter(maxDurationMs, rule.maxDurationMs);
    for (const option of ['keystrokes', 'input', 'unlimited'] as const)
      record[option] ||= rule.record?.[option] === true;
    if (rule.record?.redact === false) record.redact = false;
  }
  return { ...grant, record, idleTimeoutMs, maxDurationMs };
}
