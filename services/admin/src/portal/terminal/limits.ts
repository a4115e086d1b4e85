export const TERMINAL_LIMITS = {
  /** WebSockets of one person on one node, with those that are closing. */
  perPerson: 16,
  /** One message from the page. */
  messageBytes: 65 * 1024,
  /** From the upgrade until the page says what it wants. */
  firstMessageMs: 5000,
  /** Keys and pasted text that the target has yet to take. */
  inputBytes: 256 * 1024,
  /** What may wait in the socket of a page that does not read. */
  unsentBytes: 4 * 1024 * 1024,
  /** Each takes some hundred bytes of memory, however short it is. */
  unsentMessages: 16_384,
  pingMs: 2000,
  /** A page that has sent nothing after this many pings is gone. */
  unansweredPings: 30,
  /** The terminal runs only while its moderator is there. */
  unansweredPingsOfModerator: 4,
  /** What a page gets to read the last output and the reason. */
  closeMs: 15_000,
} as const;
