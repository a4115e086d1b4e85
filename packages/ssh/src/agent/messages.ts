import { SshError } from '../errors.ts';
import { boolean, bytes, counted, message, prose, struct, text, uint32 } from '../wire/message.ts';
import { Reader, malformed } from '../wire/reader.ts';
import { Writer } from '../wire/writer.ts';
import { MAX_AGENT_MESSAGE_BYTES } from './frames.ts';

/** As in OpenSSH. */
const MAX_IDENTITIES = 2048;
const SESSION_BIND = 'session-bind@openssh.com';

// draft-ietf-sshm-ssh-agent, and OpenSSH's PROTOCOL.agent for the bind.
const Failure = message(5, {});
const Success = message(6, {});
const List = message(11, {});
const Identities = message(12, { identities: counted(struct({ key: bytes, comment: prose }), MAX_IDENTITIES) });
const Sign = message(13, { key: bytes, data: bytes, flags: uint32 });
const Signature = message(14, { signature: bytes });
const Bind = message(27, { extension: text, hostKey: bytes, sessionId: bytes, signature: bytes, forwarding: boolean });

/** The messages of listing and signing. Keys are blobs, since an agent may hold types that this library lacks. */
export type AgentMessage =
  | { readonly type: 'failure' | 'success' | 'list' }
  | { readonly type: 'identities'; readonly identities: { key: Buffer; comment: string }[] }
  | { readonly type: 'sign'; readonly key: Buffer; readonly data: Buffer; readonly flags: number }
  | { readonly type: 'signature'; readonly signature: Buffer }
  | {
      readonly type: 'bind';
      readonly hostKey: Buffer;
      readonly sessionId: Buffer;
      readonly signature: Buffer;
      readonly forwarding: boolean;
    }
  /** Anything else, such as adding or removing keys, locking, or another extension. */
  | { readonly type: 'other'; readonly number: number; readonly body: Buffer };

function encodePayload(value: AgentMessage): Buffer {
  switch (value.type) {
    case 'failure':
      return Failure.encode({});
    case 'success':
      return Success.encode({});
    case 'list':
      return List.encode({});
    case 'identities':
      return Identities.encode(value);
    case 'sign':
      return Sign.encode(value);
    case 'signature':
      return Signature.encode(value);
    case 'bind':
      return Bind.encode({ ...value, extension: SESSION_BIND });
    case 'other':
      return new Writer().byte(value.number).raw(value.body).finish();
  }
}

/** Returns a whole frame, ready to write. */
export function encodeAgentMessage(value: AgentMessage): Buffer {
  const payload = encodePayload(value);
  if (payload.length > MAX_AGENT_MESSAGE_BYTES) {
    throw new SshError(
      'INVALID_ARGUMENT',
      'caller',
      `An agent message may have at most ${MAX_AGENT_MESSAGE_BYTES} bytes`,
    );
  }
  return new Writer().bytes(payload).finish();
}

/** Reads one whole frame, or throws a ProtocolError. The buffers in the result are views of the frame. */
export function decodeAgentMessage(frame: Buffer): AgentMessage {
  const reader = new Reader(frame);
  const payload = reader.bytes();
  reader.end();
  const number = payload[0];
  switch (number) {
    case undefined:
      throw malformed('an agent message is empty');
    case Failure.number:
      return { type: 'failure', ...Failure.decode(payload) };
    case List.number:
      return { type: 'list', ...List.decode(payload) };
    case Identities.number:
      return { type: 'identities', ...Identities.decode(payload) };
    case Sign.number:
      return { type: 'sign', ...Sign.decode(payload) };
    case Signature.number:
      return { type: 'signature', ...Signature.decode(payload) };
  }
  // An extension's success may carry its own contents.
  if (number === Success.number && payload.length === 1) return { type: 'success' };
  if (number === Bind.number && new Reader(payload, 1).text() === SESSION_BIND) {
    const { hostKey, sessionId, signature, forwarding } = Bind.decode(payload);
    return { type: 'bind', hostKey, sessionId, signature, forwarding };
  }
  return { type: 'other', number, body: payload.subarray(1) };
}
