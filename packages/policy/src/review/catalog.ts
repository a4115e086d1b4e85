// Finds the targets that some rules are about, among as many as 100,000.
import type { Model } from '../decisions/decide.ts';
import type { Steps } from '../review-types.ts';
import type { Rule } from '../rules/rules.ts';
import type { Target } from '../types.ts';
import { classOf, type Fit, fitOn, isModeratedAsAlias, isAbout, isTemplate } from '../decisions/places.ts';

/** Targets that are handled between two chances to pause. */
export const TARGETS_PER_STEP = 256;
/** Tests of a rule against a group, between two chances to pause. */
const TESTS_PER_STEP = 16_384;
/** Tests of a rule against a target that cost about as much as grouping that target. */
const TESTS_PER_GROUPING = 24;

/** Targets that the same rules are about, by their positions in the sorted list. */
interface Group {
  readonly fit: Fit;
  readonly positions: number[];
}

/**
 * A few questions about a few rules are quickest when each target is tried. Targets are grouped only once that has cost
 * as much as grouping would, so that the first answer after a change of policy does not wait for it.
 */
export class Catalog {
  readonly #model: Model;
  #testsPerTarget = 0;
  #grouped: { readonly groups: readonly Group[]; readonly opaque: readonly number[] } | undefined;

  constructor(model: Model) {
    this.#model = model;
  }

  /** By name, from `from` on. It may give more than the rules are about, and with `withOpaque` gives every opaque one. */
  *targetsOf(rules: readonly Rule[], withOpaque: boolean, from: string): Steps<Target> {
    const { sorted } = this.#model.targets;
    const start = sorted.findIndex(({ name }) => name >= from);
    if (start < 0) return;
    this.#testsPerTarget += rules.length;
    if (this.#testsPerTarget > TESTS_PER_GROUPING) {
      const marks = yield* this.#marks(rules, withOpaque);
      for (let at = marks.indexOf(1, start); at >= 0; at = marks.indexOf(1, at + 1)) yield sorted[at];
      return;
    }
    for (let at = start; at < sorted.length; at++) {
      const target = sorted[at]!;
      const isFound =
        (withOpaque && target.jump === 'opaque') || isTemplate(target) || isModeratedAsAlias(this.#model, target);
      if (isFound || rules.some((rule) => rule.targets?.(target))) yield target;
      else if (at % TARGETS_PER_STEP === 0) yield;
    }
  }

  *#marks(rules: readonly Rule[], withOpaque: boolean): Steps<never, Uint8Array> {
    if (!this.#grouped) yield* this.#group();
    const { groups, opaque } = this.#grouped!;
    const marks = new Uint8Array(this.#model.targets.sorted.length);
    if (withOpaque) for (const position of opaque) marks[position] = 1;
    let tests = 0;
    for (const { fit, positions } of groups) {
      if (isAbout(rules, fit)) for (const position of positions) marks[position] = 1;
      tests += rules.length;
      if (tests < TESTS_PER_STEP) continue;
      tests = 0;
      yield;
    }
    return marks;
  }

  *#group(): Steps<never> {
    const model = this.#model;
    const groups = new Map<object, Group>();
    const opaque: number[] = [];
    for (const [position, target] of model.targets.sorted.entries()) {
      const key = classOf(model, target);
      if (!groups.has(key)) groups.set(key, { fit: fitOn(model, target), positions: [] });
      groups.get(key)!.positions.push(position);
      if (target.jump === 'opaque') opaque.push(position);
      if (position % TARGETS_PER_STEP === 0) yield;
    }
    this.#grouped = { groups: [...groups.values()], opaque };
  }
}
