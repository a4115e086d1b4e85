const NAMED: Readonly<Record<string, string>> = { '\\': '\\\\', '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/**
 * A command as an approver must see it: in printable ASCII, and no two commands alike. Letters beyond ASCII are escaped
 * too, since some look like others or like nothing. So is a space at either end.
 */
export function showBytes(bytes: Uint8Array): string {
  return Buffer.from(bytes)
    .toString('latin1')
    .replace(/[^ -[\]-~]|^ | $/g, (byte) => NAMED[byte] ?? `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`);
}
