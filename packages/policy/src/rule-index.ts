import { actionBits, type Rule } from './rules.ts';
import { type Action, ACTIONS } from './schema.ts';
import type { Member } from './selectors.ts';
import type { Target } from './types.ts';

/** One bit for each rule, in the order written. */
type RuleSet = Int32Array;

/** What makes an upstream worth opening. Agent and X11 forwarding only accompany a shell or command. */
export const USEFUL_ACTIONS: number = actionBits('shell', 'exec', 'sftp', 'subsystem', 'connect', 'listen');

/**
 * Narrows the rules to those that name a user, a place and an action, by intersecting three bit sets. The set of a
 * user or target is worked out when first needed, so compiling does not cost users × rules.
 */
export class RuleIndex {
  readonly rules: readonly Rule[];
  readonly #ofUser = new WeakMap<Member, RuleSet>();
  readonly #ofTarget = new WeakMap<Target, RuleSet>();
  readonly #onTarget = new Map<Action | 'any', RuleSet>();
  readonly #onGateway = new Map<Action | 'any', RuleSet>();

  constructor(rules: readonly Rule[]) {
    this.rules = rules;
    for (const action of [...ACTIONS, 'any'] as const) {
      const bits = action === 'any' ? USEFUL_ACTIONS : actionBits(action);
      this.#onTarget.set(
        action,
        this.#select((rule) => (rule.onTarget & bits) !== 0),
      );
      this.#onGateway.set(
        action,
        this.#select((rule) => (rule.onGateway & bits) !== 0),
      );
    }
  }

  /** In the order written. Without a target, the rules about the gateway. */
  candidates(user: Member, target: Target | undefined, action: Action | 'any'): Rule[] {
    const ofAction = (target ? this.#onTarget : this.#onGateway).get(action);
    const ofUser = this.#userSet(user);
    return ofAction ? this.#common(ofAction, ofUser, target ? this.#targetSet(target) : ofUser) : [];
  }

  /** The rules that name the user and could apply on some target. */
  targetRules(user: Member): Rule[] {
    const ofUser = this.#userSet(user);
    return this.#common(this.#onTarget.get('any') ?? ofUser, ofUser, ofUser);
  }

  #userSet(user: Member): RuleSet {
    let set = this.#ofUser.get(user);
    if (!set) this.#ofUser.set(user, (set = this.#select((rule) => rule.who(user))));
    return set;
  }

  #targetSet(target: Target): RuleSet {
    let set = this.#ofTarget.get(target);
    if (!set) this.#ofTarget.set(target, (set = this.#select((rule) => rule.targets?.(target) === true)));
    return set;
  }

  #select(test: (rule: Rule) => boolean): RuleSet {
    const set = new Int32Array(Math.ceil(this.rules.length / 32));
    for (const rule of this.rules) {
      if (test(rule)) set[rule.index >> 5] = (set[rule.index >> 5] ?? 0) | (1 << (rule.index & 31));
    }
    return set;
  }

  #common(first: RuleSet, second: RuleSet, third: RuleSet): Rule[] {
    const found: Rule[] = [];
    for (let word = 0; word < first.length; word++) {
      for (let bits = (first[word] ?? 0) & (second[word] ?? 0) & (third[word] ?? 0); bits !== 0; bits &= bits - 1) {
        const rule = this.rules[word * 32 + 31 - Math.clz32(bits & -bits)];
        if (rule) found.push(rule);
      }
    }
    return found;
  }
}
