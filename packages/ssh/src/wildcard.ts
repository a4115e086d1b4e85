/** OpenSSH's `*` and `?`. Unlike a RegExp, it never backtracks exponentially. */
export function matchesWildcard(pattern: string, text: string): boolean {
  let at = 0;
  let star: { next: number; index: number } | undefined;
  for (let index = 0; index < text.length;) {
    if (pattern[at] === '*') {
      star = { next: ++at, index };
    } else if (pattern[at] === '?' || pattern[at] === text[index]) {
      at++;
      index++;
    } else if (star) {
      at = star.next;
      index = ++star.index;
    } else {
      return false;
    }
  }
  while (pattern[at] === '*') at++;
  return at === pattern.length;
}

/** Host names ignore ASCII case. */
export function matchesHostPattern(pattern: string, host: string): boolean {
  return matchesWildcard(lowerAscii(pattern), lowerAscii(host));
}

/** `toLowerCase` alone would also turn the Kelvin sign into a "k", and so make two names one. */
export function lowerAscii(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
