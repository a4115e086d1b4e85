import { boolean, bytes, lastLanguage, message, prose, rest, text, uint32 } from '../wire/message.ts';

/** RFC 4254 §4. */
export const GlobalRequest = message(80, { type: text, wantReply: boolean, data: rest });
export const GlobalSuccess = message(81, { data: rest });
export const GlobalFailure = message(82, {});

/** RFC 4254 §5.1. `channel` is always the receiver's number. */
export const Open = message(90, { type: text, sender: uint32, window: uint32, maxPacket: uint32, data: rest });
export const OpenConfirmation = message(91, {
  channel: uint32,
  sender: uint32,
  window: uint32,
  maxPacket: uint32,
  data: rest,
});
export const OpenFailure = message(92, { channel: uint32, reason: uint32, description: prose, language: lastLanguage });

/** RFC 4254 §5.2. */
export const WindowAdjust = message(93, { channel: uint32, bytesToAdd: uint32 });
export const Data = message(94, { channel: uint32, data: bytes });
export const ExtendedData = message(95, { channel: uint32, dataType: uint32, data: bytes });
export const STDERR = 1;

/** RFC 4254 §5.3. */
export const Eof = message(96, { channel: uint32 });
export const Close = message(97, { channel: uint32 });

/** RFC 4254 §5.4. */
export const Request = message(98, { channel: uint32, type: text, wantReply: boolean, data: rest });
export const Success = message(99, { channel: uint32 });
export const Failure = message(100, { channel: uint32 });

const EVENTS = {
  91: 'CONFIRMATION',
  92: 'OPEN_FAILURE',
  93: 'WINDOW_ADJUST',
  94: 'DATA',
  95: 'DATA',
  96: 'EOF',
  97: 'CLOSE',
  98: 'REQUEST',
  99: 'REPLY',
  100: 'REPLY',
} as const;

export interface ChannelPacket {
  readonly type: (typeof EVENTS)[keyof typeof EVENTS];
  readonly payload: Buffer;
}

/** Undefined for a number that is not addressed to a channel. */
export function channelEventType(number: number): ChannelPacket['type'] | undefined {
  return (EVENTS as Record<number, ChannelPacket['type']>)[number];
}

const dataHead = Buffer.from([Data.number, 0, 0, 0, 0, 0, 0, 0, 0]);
const stderrHead = Buffer.from([ExtendedData.number, 0, 0, 0, 0, 0, 0, 0, STDERR, 0, 0, 0, 0]);

/** What precedes the bytes of a data message, in a buffer that the next call overwrites. */
export function headOfData(channel: number, length: number, isStderr: boolean): Buffer {
  const head = isStderr ? stderrHead : dataHead;
  head.writeUInt32BE(channel, 1);
  head.writeUInt32BE(length, head.length - 4);
  return head;
}
