// Who gains and who loses what between two policies, summed up over users.
import type { AccessChange, HolderPair, Policy, Sample } from '@sallyport/policy';
import { changeText } from './change-text.ts';
import { type Facts, holderOf, membersOf, whyOut, withPolicy } from './members.ts';
import type { Pacer } from '../../pacing.ts';
import type { AccessChanges } from './types.ts';

/** Of each kind, so that many gains hide no loss. */
export const MAX_CHANGES = 30;
const MAX_NAMES = 10;
const MAX_COMPARING_MS = 10_000;
const KINDS = ['gain', 'loss', 'terms'] as const;

class Names implements Sample {
  readonly names: string[] = [];
  count = 0;

  add(name: string): void {
    if (this.count++ < MAX_NAMES) this.names.push(name);
  }
}

function* pairsOf(sides: readonly [Facts, Facts]): Generator<HolderPair> {
  const [before, after] = sides.map((facts) => new Map(membersOf(facts).map((member) => [member.key, member])));
  for (const key of new Set([...before!.keys(), ...after!.keys()])) {
    const [old, fresh] = [before!.get(key), after!.get(key)].map((member, side) => {
      const facts = sides[side]!;
      return member && whyOut(facts, member) === undefined ? holderOf(facts, member) : undefined;
    });
    if (old ?? fresh) yield [old, fresh];
  }
}

export async function compare(
  facts: Facts,
  pacer: Pacer,
  [before, after]: readonly [Policy, Policy],
  withinMs = MAX_COMPARING_MS,
): Promise<AccessChanges> {
  const pairs = pairsOf([withPolicy(facts, before), withPolicy(facts, after)]);
  const users = { gain: new Names(), loss: new Names(), terms: new Names() };
  const listed = Object.fromEntries(KINDS.map((kind) => [kind, new Map<string, AccessChange & { users: Names }>()]));
  const deadline = performance.now() + withinMs;
  const unread = after.inventories.filter(({ list }) => !list).map(({ name }) => name);
  const gaps = new Set(unread.map((name) => `The hosts of the inventory ${name} are not known yet.`));
  let compared = 0;
  for await (const batch of pacer.run(after.review().changesSince(before.review(), pairs, Date.now()))) {
    for (const changes of batch) {
      const name = changes[0]?.users.names[0] ?? '';
      for (const kind of new Set(changes.map(({ change }) => change))) users[kind].add(name);
      for (const change of changes) {
        const [ofKind, key] = [listed[change.change]!, JSON.stringify({ ...change, users: undefined })];
        if (!ofKind.has(key) && ofKind.size < MAX_CHANGES) ofKind.set(key, { ...change, users: new Names() });
        if (ofKind.has(key)) ofKind.get(key)!.users.add(name);
        else gaps.add(`Only the first ${MAX_CHANGES} changes of each kind are listed.`);
      }
    }
    compared += batch.length;
    if (performance.now() < deadline) continue;
    gaps.add(`The comparison stopped after ${compared} users. Others may gain or lose access too.`);
    break;
  }
  const items = KINDS.flatMap((kind) =>
    Array.from(listed[kind]!.values(), (one) => ({ ...one, text: changeText(one) })),
  );
  return { items, users, cutShort: [...gaps].join(' ') || null };
}
