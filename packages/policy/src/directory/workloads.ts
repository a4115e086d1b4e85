// Programs that log in with a token of their platform.
import type { PolicyDocument, WorkloadEntry } from '../document/schema.ts';
import { InvalidValue, type Path, quote, type Report } from '../problems.ts';
import type { Workload } from '../types.ts';
import { isLoopback, parseHost } from '../values/address.ts';
import { isGlob } from '../values/glob.ts';
import { readDuration } from '../values/time.ts';

const DEFAULT_LEASE = '15m';
/** The SSH user name at which tokens are traded. */
const DOOR = 'login';
/** Whoever can get a token from the issuer at all can get one with these. */
const NO_PINS = new Set(['iss', 'aud', 'exp', 'iat', 'nbf', 'jti']);

/** Issuers on which anyone can get a token, with the claims that say whose it is. Names can change hands. */
const SHARED_ISSUERS = new Map([
  [
    'https://token.actions.githubusercontent.com',
    {
      ids: ['repository_id', 'repository_owner_id', 'enterprise_id'],
      names: ['repository', 'repository_owner', 'sub', 'workflow_ref', 'enterprise'],
    },
  ],
  ['https://gitlab.com', { ids: ['project_id', 'namespace_id'], names: ['project_path', 'namespace_path', 'sub'] }],
]);

function readIssuer(text: string): string {
  const url = URL.parse(text);
  const host = url && parseHost(url.hostname.replace(/^\[|\]$/g, ''));
  const isLocal = host && (host.kind === 'name' ? host.host === 'localhost' : isLoopback(host));
  const isProtected = url?.protocol === 'https:' || (url?.protocol === 'http:' && isLocal);
  if (isProtected && !/[\s?#@]|\/\.well-known/.test(text)) return text;
  throw new InvalidValue(
    `${quote(text)} is not an issuer such as https://gitlab.com, without /.well-known. Only loopback may have http://`,
  );
}

/** `acme/*` names an owner, and `acme*` does not. */
const namesOwner = (glob: string): boolean => !isGlob(glob) || /^[^*?]+\//.test(glob);

/** How a workload on a shared issuer says whose its tokens are. Undefined for any other issuer. */
export function ownerPin({ issuer, claims }: Workload): { by: 'id' | 'name' | 'nothing'; ids: string[] } | undefined {
  const known = SHARED_ISSUERS.get(issuer.replace(/\/$/, '').toLowerCase());
  if (!known) return undefined;
  const isPinned = (claim: string): boolean => Object.hasOwn(claims, claim) && claims[claim]!.every(namesOwner);
  return { by: known.ids.some(isPinned) ? 'id' : known.names.some(isPinned) ? 'name' : 'nothing', ids: known.ids };
}

function checkPins(workload: Workload, path: Path, report: Report): void {
  const pins = Object.entries(workload.claims).some(
    ([claim, globs]) => !NO_PINS.has(claim) && globs.every((glob) => /[^*?]/.test(glob)),
  );
  const owner = ownerPin(workload);
  if (!pins) {
    report.error(path, 'this pins no claim, so any token of the issuer would get in: say whose it must be in "claims"');
  } else if (owner?.by === 'nothing') {
    const message = `anyone can get such a token from this issuer: pin ${owner.ids.slice(0, 2).join(' or ')} too`;
    report.error([...path, 'claims'], message);
  }
}

function readWorkload(name: string, entry: WorkloadEntry, report: Report): Workload {
  const path = ['workloads', name];
  const claims = Object.entries(entry.claims ?? {}).map(([claim, values]) => [claim, [values].flat().map(String)]);
  const workload = {
    name,
    issuer: report.parse([...path, 'issuer'], entry.issuer, readIssuer) ?? '',
    audience: entry.audience,
    claims: Object.fromEntries(claims),
    groups: entry.groups ?? [],
    leaseMs: report.parse([...path, 'lease'], entry.lease ?? DEFAULT_LEASE, readDuration) ?? 0,
  };
  checkPins(workload, path, report);
  return workload;
}

export function readWorkloads(
  { workloads = {}, users = {}, groups = {} }: PolicyDocument,
  report: Report,
): Map<string, Workload> {
  const entries = Object.entries(workloads);
  const taken = new Set(entries.length > 0 ? Object.keys(users).map((name) => name.toLowerCase()) : []);
  if (Object.hasOwn(users, DOOR) && entries.length > 0) {
    report.error(['users', DOOR], `workloads trade their tokens under the name ${DOOR}: rename this user`, 'key');
  }
  taken.add(DOOR);
  for (const [name, entry] of entries) {
    const path = ['workloads', name];
    if (taken.has(name.toLowerCase())) report.error(path, 'this name is taken, in some letter case', 'key');
    taken.add(name.toLowerCase());
    const strict = entry.groups?.find((group) => Object.hasOwn(groups, group) && groups[group]!.mfa);
    if (strict) report.error([...path, 'groups'], `the group ${strict} needs one-time codes, which no workload has`);
  }
  return new Map(entries.map(([name, entry]) => [name, readWorkload(name, entry, report)]));
}
