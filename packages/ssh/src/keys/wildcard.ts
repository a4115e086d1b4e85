/** OpenSSH's `*` and `?`, ignoring ASCII case as host names do. Unlike a RegExp, it never backtracks exponentially. */
export function matchesHostPattern(hostPattern: string, hostName: string): boolean {
  const [pattern, host] = [lowerAscii(hostPattern), lowerAscii(hostName)];
  let at = 0;
  let star: { next: number; index: number } | undefined;
  for (let index = 0; index < host.length;) {
    if (pattern[at] === '*') {
      star = { next: ++at, index };
    } else if (pattern[at] === '?' || pattern[at] === host[index]) {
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

/** `toLowerCase` alone would also turn the Kelvin sign into a "k", and so make two names one. */
export function lowerAscii(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
