import { EVENT_TYPES, expandTypes } from '@sallyport/audit';

const familyOf = (type: string): string => type.split('.')[0]!;

/** A line for each name that is no event type, with what may have been meant. */
export function typeWarnings(names: readonly string[]): string[] {
  const known: readonly string[] = EVENT_TYPES;
  return expandTypes(names)
    .filter((name) => !known.includes(name))
    .map((name) => {
      const near = known.filter((type) => familyOf(type) === familyOf(name));
      const choices = near.length > 0 ? near : [...new Set(known.map((type) => `${familyOf(type)}.*`))];
      return `warning: "${name}" is no event type. There are: ${choices.join(', ')}`;
    });
}
