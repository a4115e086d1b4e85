const MARK = /\p{M}/u;
/** Each mark is decomposed alone, since putting marks in order would part a phrase that ends among them. */
const MARK_OR_RUN = /\p{M}|\P{M}+/gu;
/** Small letters that share their capital with another spelling, such as ß, ς, ſ and ı. */
const VARIANT = /[\p{Changes_When_Casefolded}ı]/gu;
const DOTTED_I = /i\u0307+/g;

/**
 * The form in which searches compare text: one spelling for all letter cases, and for composed and decomposed accents.
 * The four Turkish letters i are one. A part of a text folds to a part of the folded text.
 */
export function foldCase(text: string): string {
  const lower = text.toLowerCase();
  if (Buffer.byteLength(lower) === lower.length) return lower;
  const decomposed = MARK.test(lower)
    ? lower.replace(MARK_OR_RUN, (run) => run.normalize('NFD'))
    : lower.normalize('NFD');
  return decomposed.replace(VARIANT, (letter) => letter.toUpperCase().toLowerCase()).replace(DOTTED_I, 'i');
}
