// Text on which a terminal starts a file transfer. ZMODEM's header also has a control character, which never passes,
// but the usual triggers for iTerm2 match it without that.

const TRIGGERS = ['**B00', '**B01', '::TRZSZ:TRANSFER:'];
/** A state is the longest start of a trigger with which the text ends. State 0 is none, and longer starts come later. */
const STARTS = [...new Set(TRIGGERS.flatMap((text) => [...text].map((_, length) => text.slice(0, length))))];

export const TRIGGERED = 0xff;

/** At `state << 7 | byte`: the state after that byte of ASCII, or `TRIGGERED`. */
export function triggerTable(): Uint8Array {
  const table = new Uint8Array(STARTS.length << 7);
  for (const [state, start] of STARTS.entries()) {
    for (const character of new Set(TRIGGERS.join(''))) {
      let text = start + character;
      const isWhole = TRIGGERS.includes(text);
      while (!STARTS.includes(text)) text = text.slice(1);
      table[(state << 7) | character.charCodeAt(0)] = isWhole ? TRIGGERED : STARTS.indexOf(text);
    }
  }
  return table;
}
