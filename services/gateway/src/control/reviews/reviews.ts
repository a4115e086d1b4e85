import { setImmediate as breathe } from 'node:timers/promises';
import { type Access, EMPTY_POLICY, type Policy, PolicyError } from '@sallyport/policy';
import type { Store } from '@sallyport/store';
import { accessRows } from './access-rows.ts';
import { compare } from './changes.ts';
import { doubtOfAge, doubtOfLog, hostsChangedSince, type Past, promotedSince, revisionAt } from './coverage.ts';
import { type Facts, type Member, withPolicy } from './members.ts';
import { Pacer } from '../../pacing.ts';
import type { AccessQuery, Reviews } from './types.ts';
import { unusedRows } from './unused.ts';

const MAX_WAITING_REVIEWS = 64;

/** An earlier revision takes as much memory as the policy in force, and seconds to compile for each page. */
const KEEP_REVISION_MS = 60_000;
const UNKNOWN_PEOPLE =
  'People at the provider who have never signed in, and whom SCIM has not sent, are unknown to the gateway. Rules for their groups hold for them too.';

export interface ReviewSources {
  readonly control: Facts & { readonly store: Store; readonly revision: number };
  readonly hasProvider: boolean;
  /** Compiles the text of a stored revision. */
  compile(text: string): Promise<Policy>;
}

/** Gives an inventory that has no hosts those that its source has under the policy in force. */
async function withKnownHosts(policy: Policy, inForce: Policy): Promise<Policy> {
  if (policy.inventories.every(({ list }) => list)) return policy;
  const lists = policy.inventories.flatMap(({ name, entry: { file, url }, list }) => {
    const same = inForce.inventories.find(({ entry }) => entry.file === file && entry.url === url);
    const known = list ?? same?.list;
    return known ? [[name, known] as const] : [];
  });
  return policy.withHosts(new Map(lists), [policy, inForce], breathe);
}

export function reviews({ control, hasProvider, compile }: ReviewSources): Reviews {
  const { store } = control;
  const pacer = new Pacer('access reviews', MAX_WAITING_REVIEWS);
  let kept: { readonly revision: number; readonly policy: Policy | undefined } | undefined;
  let forget: NodeJS.Timeout | undefined;

  async function revision(number: number): Promise<Policy | undefined> {
    if (number === control.revision) return control.policy;
    if (kept?.revision === number) return kept.policy;
    const stored = number === 0 ? undefined : await store.policy.get(number);
    if (number !== 0 && !stored) return undefined;
    const policy = await compile(stored?.text ?? EMPTY_POLICY)
      .then((one) => withKnownHosts(one, control.policy))
      .catch((error: unknown) => {
        if (error instanceof PolicyError) return undefined;
        throw error;
      });
    kept = { revision: number, policy };
    clearTimeout(forget);
    forget = setTimeout(() => (kept = undefined), KEEP_REVISION_MS).unref();
    return policy;
  }

  async function pastAt(since: string): Promise<Past> {
    return {
      since,
      policy: await revision(await revisionAt(store, since)),
      promoted: await promotedSince(store, since),
      mayHaveChanged: await hostsChangedSince(store, since),
    };
  }

  function begin(query: AccessQuery): ReturnType<typeof accessRows> & { facts: Facts; notes: Set<string> } {
    const facts = withPolicy(control, control.policy);
    const notes = new Set(hasProvider && query.user === undefined ? [UNKNOWN_PEOPLE] : []);
    return { facts, notes, ...accessRows(facts, query, notes) };
  }

  return {
    revision,
    async changes(before, after, withinMs) {
      const { policy } = control;
      return compare(
        control,
        pacer,
        [await withKnownHosts(before, policy), await withKnownHosts(after, policy)],
        withinMs,
      );
    },
    access(query) {
      const { missing, notes, steps } = begin(query);
      return { missing, notes, batches: pacer.run(steps) };
    },
    async unused(query, time) {
      const since = new Date(time).toISOString();
      const { facts, missing, notes, steps } = begin(query);
      const logDoubt = await doubtOfLog(store, since);
      if (logDoubt) notes.add(`The record does not cover the whole period: ${logDoubt}.`);
      const past = logDoubt ? undefined : await pastAt(since);
      const doubtOf = (member: Member, access: Access): string | undefined =>
        past ? doubtOfAge(facts, past, member, access) : logDoubt;
      return { missing, notes, batches: unusedRows(pacer.run(steps), { policy: facts.policy, store, since, doubtOf }) };
    },
  };
}
