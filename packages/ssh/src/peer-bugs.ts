/**
 * Faults that a peer is known by its software version to have. Any peer can claim any version, so a workaround must
 * never skip a check.
 */
const SOFTWARE_WITH = {
  /** Sometimes derives the wrong secret with curve25519-sha256@libssh.org. */
  curve25519Padding: /^OpenSSH_6\.(5|6(?!\.1))/,
  /** Hangs up unless the preferred size of a group is a power of two, and 4096 at most. */
  fewGroupSizes: /^Cisco-1\./,
  /** Fails at a key exchange that its client starts after the first. */
  noRekey: /^(Sun_SSH_1\.0|OpenSSH_2\.([0-4]|5\.[0-3])|DigiSSH_2\.0$|WeOnlyDo-|Twisted$)/,
  /** Counts a compressed packet of exactly its maximum as too large. */
  maxPacketOffByOne: /dropbear/,
  /** When a command ends, drops the output that has found no window. */
  dropsUnsentOutput: /^ROSSSH/,
  /** Sends standard error after its EOF. */
  earlyEof: /^(Sun_SSH_1\.0|OpenSSH_(2\.|3\.[01]))/,
  /** Fails at the terminal mode IUTF8. */
  noUtf8Mode: /^ConfD-/,
} as const;

export function hasBug(versionLine: string, bug: keyof typeof SOFTWARE_WITH): boolean {
  return SOFTWARE_WITH[bug].test(versionLine.replace(/^SSH-[\d.]+-/, ''));
}
