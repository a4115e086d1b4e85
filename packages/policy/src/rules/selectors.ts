// The lists by which a rule picks users, targets and sources.
import { contains, type Ip, readNetwork } from '../values/address.ts';
import { compileGlob, foldCase } from '../values/glob.ts';
import { InvalidValue, type Path, quote, type Report } from '../problems.ts';
import { LABEL_NAME, TARGET_NAME, USER_NAME } from '../document/schema.ts';
import type { Target, User } from '../types.ts';

export type Selector<T> = (candidate: T) => boolean;

/** Reads one item, without its `!`. */
type TermReader<T> = (term: string) => Selector<T>;

/** A list selects what some item matches and no `!` item does. */
export function readSelector<T>(
  report: Report,
  path: Path,
  items: readonly string[],
  readTerm: TermReader<T>,
): Selector<T> {
  const included: Selector<T>[] = [];
  const excluded: Selector<T>[] = [];
  report.parseEach(path, items, (item) =>
    item.startsWith('!') ? excluded.push(readTerm(item.slice(1).trim())) : included.push(readTerm(item.trim())),
  );
  if (items.length > 0 && items.every((item) => item.startsWith('!'))) {
    report.error(path, 'exclusions alone match nothing: add "*" to mean all the others');
  }
  const [only] = included;
  if (only && items.length === 1) return only;
  return (candidate) => included.some((term) => term(candidate)) && !excluded.some((term) => term(candidate));
}

export type Member = Pick<User, 'name' | 'groups'>;

export function readWhoTerm(term: string): Selector<Member> {
  if (term === '*') return () => true;
  const name = term.replace(/^group:/, '');
  if (!USER_NAME.test(name)) throw new InvalidValue(`${quote(term)} is not a user name, group:NAME or *`);
  return name === term ? (user) => user.name === name : (user) => user.groups.includes(name);
}

function readTargetCondition(term: string): Selector<Target> {
  const equals = term.indexOf('=');
  if (equals < 0) {
    if (!TARGET_NAME.test(term)) throw new InvalidValue(`${quote(term)} is not a target name, a glob or label=value`);
    const fits = compileGlob(targetKey(term));
    return (target) => fits(target.name);
  }
  const label = term.slice(0, equals).trim();
  if (!LABEL_NAME.test(label)) throw new InvalidValue(`${quote(label)} is not a label name`);
  const fits = compileGlob(term.slice(equals + 1).trim());
  return ({ labels }) => Object.hasOwn(labels, label) && fits(labels[label] ?? '');
}

export function readTargetTerm(term: string): Selector<Target> {
  const conditions = term.split('&').map((condition) => readTargetCondition(condition.trim()));
  return (target) => conditions.every((condition) => condition(target));
}

/** The spelling under which a target's name is compared. */
export function targetKey(name: string): string {
  return foldCase(name.endsWith('.') ? name.slice(0, -1) : name);
}

export function readSourceTerm(term: string): Selector<Ip> {
  if (term === '*') return () => true;
  const network = readNetwork(term);
  return (ip) => contains(network, ip);
}
