// What an access review asks and answers.
import type { Action } from './document/schema.ts';
import type { Subject } from './types.ts';

/** Someone whose access is reviewed. */
export type Holder = Pick<Subject, 'user' | 'groups' | 'linkedGroups' | 'grants'>;

/** What one rule gives one holder in one place, now or later. */
export interface Access {
  /** A target's name. For a tunnel or listener that is not known to lead to one, the address as the rule has it. */
  readonly target: string;
  readonly route: 'login' | 'tunnel' | 'listener';
  /** As items of a rule's `logins`, with `$user` filled in. Empty unless the route is `login`. */
  readonly logins: readonly string[];
  readonly actions: readonly Action[];
  readonly rule: string;
  readonly state: 'standing' | 'on-request' | 'granted';
  /** In words, everything that narrows it. */
  readonly conditions: readonly string[];
  /** When it starts, if it has yet to. */
  readonly from: string | null;
  readonly until: string | null;
  /** The id of the request, when it is `granted`. */
  readonly grant: string | null;
}

/** All that a holder has in one place. `place` is a target's name, or empty for the gateway's own tunnels. */
export interface PlacedAccess {
  readonly place: string;
  readonly access: readonly Access[];
}

/** A long computation. It yields undefined wherever its caller may pause. */
export type Steps<Item, Result = void> = Generator<Item | undefined, Result>;

/** The first few names of a set, and its size. */
export interface Sample {
  readonly names: readonly string[];
  readonly count: number;
}

/** Each of these users gains or loses the same thing on each of these targets. */
export interface AccessChange {
  /** `terms`: they keep it, under conditions that are neither plainly wider nor plainly narrower. */
  readonly change: 'gain' | 'loss' | 'terms';
  readonly users: Sample;
  readonly targets: Sample;
  readonly route: Access['route'];
  /** `$user` stands for each user's own name. */
  readonly logins: readonly string[];
  readonly actions: readonly Action[];
  readonly rule: string;
  /** The conditions on each side. Null where they do not have it at all. */
  readonly before: readonly string[] | null;
  readonly after: readonly string[] | null;
}

/** A holder under two policies. One side is undefined when they are unknown there. */
export type HolderPair = readonly [before: Holder | undefined, after: Holder | undefined];

/** Who can reach what under one policy, in any circumstances, from `now` on. */
export interface Review {
  /** For a target, a pattern, a host of one, or `host:port`. Undefined if the name is none of these. */
  at(name: string, now: number): ((holder: Holder) => Access[]) | undefined;
  /** By place in ascending order, from the place `from` on. */
  of(holder: Holder, now: number, from?: string): Steps<PlacedAccess>;
  /** Yields the changes from `before` to this policy that each holder has, with `users` being that one. */
  changesSince(before: Review, holders: Iterable<HolderPair>, now: number): Steps<readonly AccessChange[]>;
}
