import { isDeepStrictEqual } from 'node:util';
import { fingerprintOf, readAuthorizedKey, readPublicKey } from './key-lines.ts';
import { InvalidValue, type Report } from './problems.ts';
import {
  certificateRestrictions,
  combineRestrictions,
  type KeyOptions,
  readKeyOptions,
  refusal,
} from './restrictions.ts';
import type { Rule } from './rules.ts';
import type { PolicyDocument, UserEntry } from './schema.ts';
import { type Member, readSelector, readWhoTerm, type Selector } from './selectors.ts';
import type { CertificateClaims, KeyRestrictions, KeyVerdict, User } from './types.ts';

interface Account {
  readonly user: User;
  readonly principals: readonly string[];
  /** By fingerprint. */
  readonly keys: ReadonlyMap<string, KeyRestrictions>;
  /** The user's `cert-authority` lines. */
  readonly authorities: readonly (KeyOptions & { readonly fingerprint: string })[];
}

function readKeys(name: string, entry: UserEntry, report: Report): Pick<Account, 'keys' | 'authorities'> {
  const keys = new Map<string, KeyRestrictions>();
  const authorities: Account['authorities'][number][] = [];
  report.parseEach(['users', name, 'keys'], entry.keys, (line) => {
    const { key, options } = readAuthorizedKey(line);
    const { fingerprint } = key;
    const read = readKeyOptions(options);
    if (read.isAuthority) return authorities.push({ ...read, fingerprint });
    const earlier = keys.get(fingerprint);
    if (earlier && !isDeepStrictEqual(earlier, read.restrictions)) {
      throw new InvalidValue('this key is already listed with other options: keep one of the lines');
    }
    return keys.set(fingerprint, read.restrictions);
  });
  return { keys, authorities };
}

/** Who the users are, and which keys and certificates prove it. */
export class UserDirectory {
  readonly all: readonly User[];
  readonly #accounts = new Map<string, Account>();
  readonly #authorities: { readonly fingerprint: string | undefined; readonly who: Selector<Member> }[];
  readonly #revoked: ReadonlySet<string>;

  constructor(document: PolicyDocument, rules: readonly Rule[], revoked: ReadonlySet<string>, report: Report) {
    this.#revoked = revoked;
    this.#authorities = (document.userCas ?? []).map(({ key, who = ['*'] }, index) => ({
      fingerprint: report.parse(['userCas', index, 'key'], key, readPublicKey)?.fingerprint,
      who: readSelector(report, ['userCas', index, 'who'], who, readWhoTerm),
    }));
    const { defaults = {} } = document;
    const groupEntries = new Map(Object.entries(document.groups ?? {}));
    const mfaRules = rules.filter((rule) => rule.mfa);
    for (const [name, entry] of Object.entries(document.users ?? {})) {
      const groups = entry.groups ?? [];
      const settings = groups.map((group) => groupEntries.get(group) ?? {});
      const limits = settings.flatMap(({ maxSessions }) => maxSessions ?? []);
      const member = { name, groups };
      const user: User = {
        name,
        groups,
        password: entry.password ?? false,
        mfa: [entry, defaults, ...settings].some(({ mfa }) => mfa),
        mfaUnlocksRules: mfaRules.some((rule) => rule.who(member)),
        maxSessions:
          entry.maxSessions ?? (limits.length > 0 ? limits.reduce((a, b) => Math.min(a, b)) : defaults.maxSessions),
      };
      this.#accounts.set(name, { user, principals: entry.principals ?? [name], ...readKeys(name, entry, report) });
    }
    this.all = Array.from(this.#accounts.values(), ({ user }) => user);
  }

  find(name: string): User | undefined {
    return this.#accounts.get(name)?.user;
  }

  authorizeKey(name: string, key: Uint8Array): KeyVerdict {
    // Hashed first, so that an unknown user costs what a wrong key does.
    const fingerprint = fingerprintOf(key);
    const account = this.#accounts.get(name);
    if (!account) return refusal('there is no such user');
    if (this.#revoked.has(fingerprint)) return refusal('the key is revoked');
    const restrictions = account.keys.get(fingerprint);
    return restrictions ? { accepted: true, restrictions } : refusal("the key is not one of the user's");
  }

  authorizeCertificate(name: string, certificate: CertificateClaims, ownAuthority?: Uint8Array): KeyVerdict {
    const [key, signer] = [fingerprintOf(certificate.key), fingerprintOf(certificate.authority)];
    const verdict = certificateRestrictions(certificate);
    const account = this.#accounts.get(name);
    if (!account) return refusal('there is no such user');
    if (this.#revoked.has(key)) return refusal('the key is revoked');
    if (this.#revoked.has(signer)) return refusal("the certificate's authority is revoked");
    if (!verdict.accepted) return verdict;

    const names = (wanted: readonly string[]): boolean => wanted.some((one) => certificate.principals.includes(one));
    // The user's own line comes first, so that trusting its authority more widely does not lift its options.
    const lines = account.authorities.filter(({ fingerprint }) => fingerprint === signer);
    const line = lines.find(({ principals }) => names(principals ?? account.principals));
    if (line) return combineRestrictions(line.restrictions, verdict.restrictions);
    const isOwn = ownAuthority !== undefined && Buffer.compare(ownAuthority, certificate.authority) === 0;
    const isListed = this.#authorities.some(({ fingerprint, who }) => fingerprint === signer && who(account.user));
    if ((isOwn && names([name])) || (isListed && names(account.principals))) return verdict;
    return isOwn || isListed || lines.length > 0
      ? refusal('the certificate has no principal that may log in as this user')
      : refusal("the certificate's authority is not trusted for this user");
  }
}
