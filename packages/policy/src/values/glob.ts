export function isGlob(pattern: string): boolean {
  return pattern.includes('*') || pattern.includes('?');
}

/**
 * Whole-string match, where `*` is any run of characters and `?` is one. It backs up only to the last star, so a
 * hostile text costs at most the product of the two lengths; a regular expression would cost a power.
 */
export function globMatches(pattern: string, text: string): boolean {
  let at = 0;
  let star = -1;
  let resume = 0;
  for (let index = 0; index < text.length;) {
    const wanted = pattern[at];
    if (wanted === '*') {
      star = ++at;
      resume = index;
    } else if (wanted === '?' || wanted === text[index]) {
      at++;
      index++;
    } else if (star >= 0) {
      at = star;
      index = ++resume;
    } else {
      return false;
    }
  }
  while (pattern[at] === '*') at++;
  return at === pattern.length;
}

/** As `globMatches`, for a pattern that is used often: most texts are turned away by its fixed start or end. */
export function compileGlob(pattern: string): (text: string) => boolean {
  if (!isGlob(pattern)) return (text) => text === pattern;
  const fixed = pattern.split(/[*?]/);
  const start = fixed[0] ?? '';
  const end = fixed.at(-1) ?? '';
  return (text) => text.startsWith(start) && text.endsWith(end) && globMatches(pattern, text);
}

/** Lowers ASCII letters only. `toLowerCase` alone would also turn the Kelvin sign into a `k`. */
export function foldCase(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
