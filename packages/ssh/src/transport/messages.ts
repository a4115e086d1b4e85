import { boolean, bytes, lastLanguage, message, prose, uint32 } from '../wire/message.ts';

/** RFC 4253 §11.1. */
export const Disconnect = message(1, { reason: uint32, description: prose, language: lastLanguage });
/** RFC 4253 §11.2. Only sent: some peers leave the string out, so a received one is not decoded. */
export const Ignore = message(2, { data: bytes });
/** RFC 4253 §11.4. */
export const Unimplemented = message(3, { sequence: uint32 });
/** RFC 4253 §11.3. */
export const Debug = message(4, { alwaysDisplay: boolean, text: prose, language: lastLanguage });
/** OpenSSH's PROTOCOL, "ping facility". */
export const Ping = message(192, { data: bytes });
export const Pong = message(193, { data: bytes });

const SINGLE_NUMBERS = {
  1: 'DISCONNECT',
  2: 'IGNORE',
  3: 'UNIMPLEMENTED',
  4: 'DEBUG',
  5: 'SERVICE',
  6: 'SERVICE',
  7: 'EXT_INFO',
  20: 'KEXINIT',
  21: 'KEX',
  50: 'AUTH_REQUEST',
  192: 'PING',
  193: 'PONG',
} as const;

export type PacketClass = (typeof SINGLE_NUMBERS)[keyof typeof SINGLE_NUMBERS] | 'AUTH' | 'CONNECTION' | 'UNKNOWN';

/** Sorts a message number into the ranges of RFC 4250 §4.1.2, as the transport machine's event. */
export function classify(number: number): PacketClass {
  const single = (SINGLE_NUMBERS as Record<number, PacketClass>)[number];
  if (single) return single;
  if (number >= 30 && number <= 49) return 'KEX';
  if (number >= 51 && number <= 79) return 'AUTH';
  return number >= 80 ? 'CONNECTION' : 'UNKNOWN';
}
