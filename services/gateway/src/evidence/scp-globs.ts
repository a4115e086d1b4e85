// The operands of an scp command as globs: what the shell would expand is bare, and what was quoted has a backslash.

const MAX_BRACE_STEPS = 256;
/** The characters that expanding braces may add to a command. */
const MAX_BRACE_GROWTH = 64 * 1024;
/** The first braces, if they hold no others: the shell expands from the outside in. */
const BRACES = /^((?:[^\\{]|\\.)*)\{([^{}\\]*)\}(.*)$/s;
const OPENS_PATTERN = new Set('*?[{');
const ENDS_PATTERN = new Set('*?[{]}');

const charactersOf = (glob: string): string[] => glob.match(/\\?./gs) ?? [];

export const quoted = (text: string): string => text.replace(/[*?[\]{},~\\]/g, '\\$&');
export const unquoted = (glob: string): string => glob.replace(/\\(.)/gs, '$1');
export const isPattern = (glob: string): boolean => charactersOf(glob).some((one) => OPENS_PATTERN.has(one));
export const hasBraces = (glob: string): boolean => charactersOf(glob).includes('{');
/** The shell passes it on as it is. */
export const isLiteral = (glob: string): boolean => !glob.startsWith('~') && !isPattern(glob);

/** Makes `a` and `b` of `{a,b}`. Ranges, nested braces and those beyond the limit stay as they are and count as patterns. */
export function expandBraces(globs: readonly string[]): string[] {
  const expanded: string[] = [];
  const waiting = globs.toReversed();
  for (let steps = 0, growth = 0, glob = waiting.pop(); glob !== undefined; glob = waiting.pop()) {
    const [, before = '', inside = '', after = ''] = BRACES.exec(glob) ?? [];
    const choices = inside.split(',');
    if (choices.length > 1) {
      steps += choices.length;
      growth += (choices.length - 1) * (before.length + after.length);
    }
    if (choices.length < 2 || steps > MAX_BRACE_STEPS || growth > MAX_BRACE_GROWTH) expanded.push(glob);
    else waiting.push(...choices.reverse().map((choice) => before + choice + after));
  }
  return expanded;
}

/** Tests names against the text before and after the wildcards of a pattern. It fits all that the shell's would, and more. */
export function looseMatcher(pattern: string): (name: string) => boolean {
  const characters = charactersOf(pattern);
  const start = unquoted(
    characters
      .slice(
        0,
        characters.findIndex((one) => OPENS_PATTERN.has(one)),
      )
      .join(''),
  );
  const end = unquoted(characters.slice(characters.findLastIndex((one) => ENDS_PATTERN.has(one)) + 1).join(''));
  return (name) => name.startsWith(start) && name.endsWith(end);
}
