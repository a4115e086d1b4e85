export const LETTER = 1;
/** It joins the cell before it. */
export const MARK = 2;
/** It changes the order in which other text is shown. */
export const REORDERING = 3;

const CODE_POINTS = 0x110000;
/** Filled as characters are met. Its pages take memory only then. */
let kinds: Uint8Array | undefined;

function classify(character: string): number {
  if (/\p{Bidi_Control}/u.test(character)) return REORDERING;
  return /[\p{Mn}\p{Me}\p{Cf}\u1160-\u11ff]/u.test(character) ? MARK : LETTER;
}

export function kindOf(code: number): number {
  kinds ??= new Uint8Array(CODE_POINTS);
  return (kinds[code] ||= classify(String.fromCodePoint(code)));
}
