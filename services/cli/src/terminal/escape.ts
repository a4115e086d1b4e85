// Makes other people's text inert. The SSH library has the like, but importing it would slow every command's start.

/** Controls, line separators, and the marks that reorder text. */
const ACTIVE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
const NAMED: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** The text on one line, with whatever a terminal would obey written out. */
export function inertLine(text: string): string {
  return text.replace(ACTIVE, (character) => NAMED[character] ?? unicodeEscape(character));
}

/** Keeps line ends and tabs. On JSON it changes no value, since the escapes are JSON's own. */
export function inertText(text: string): string {
  return text.replace(ACTIVE, (character, at: number) => {
    const isLayout = character === '\n' || character === '\t' || (character === '\r' && text[at + 1] === '\n');
    return isLayout ? character : unicodeEscape(character);
  });
}

/** One word for a POSIX shell. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
