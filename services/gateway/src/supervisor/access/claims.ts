// Reading the claims of a token, be it a person's or a workload's.
import { globMatches, type Workload } from '@sallyport/policy';

export type Claims = Readonly<Record<string, unknown>>;

export const own = (value: unknown, key: string): unknown =>
  typeof value === 'object' && value !== null && Object.hasOwn(value, key) ? (value as Claims)[key] : undefined;

/** A claim's name may be a URL, so the whole name comes before a path of dots. */
export function claimOf(claims: Claims, name: string): unknown {
  return own(claims, name) ?? name.split('.').reduce<unknown>(own, claims) ?? undefined;
}

/** The claim as text, or the items of its list. */
export function valuesOf(claims: Claims, name: string): string[] {
  return [claimOf(claims, name) ?? []].flat().flatMap((value) => (typeof value === 'object' ? [] : `${value}`));
}

/** The first claim by which a genuine token is not this workload's. */
export function unfitClaim({ issuer, audience, claims: pins }: Workload, claims: Claims): string | undefined {
  if (claims.iss !== issuer) return 'iss';
  if (!valuesOf(claims, 'aud').includes(audience)) return 'aud';
  const fits = (name: string): boolean =>
    valuesOf(claims, name).some((value) => pins[name]!.some((glob) => globMatches(glob, value)));
  return Object.keys(pins).find((name) => !fits(name));
}
