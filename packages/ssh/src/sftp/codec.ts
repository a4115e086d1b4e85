export { Framer, type FrameHandler } from './framer.ts';
export {
  OPEN_FLAGS,
  VERSION,
  decodeReply,
  decodeRequest,
  encodeReply,
  encodeRequest,
  knowsExtension,
  type Decoded,
  type ReplyBody,
  type RequestBody,
  type UnknownRequest,
} from './packets.ts';
