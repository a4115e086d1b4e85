import {
  boolean,
  bytes,
  counted,
  lastLanguage,
  message,
  nameList,
  prose,
  rest,
  struct,
  text,
} from '../wire/message.ts';
import { Writer } from '../wire/writer.ts';

/** OpenSSH's limit on one round. */
export const MAX_PROMPTS = 100;

export const AUTH_SERVICE = 'ssh-userauth';
export const CONNECTION_SERVICE = 'ssh-connection';

/** RFC 4253 §10. */
export const ServiceRequest = message(5, { service: text });
/** Some old servers leave the name out. */
export const ServiceAccept = message(6, { service: prose });

/** RFC 4252 §5. */
export const AuthRequest = message(50, { user: text, service: text, method: text, fields: rest });
export const AuthFailure = message(51, { methods: nameList, partial: boolean });
export const AuthSuccess = message(52, {});
export const AuthBanner = message(53, { text: prose, language: lastLanguage });

/** RFC 4252 §7. */
export const KeyAccepted = message(60, { algorithm: text, key: bytes });
/** RFC 4252 §8. */
export const PasswordChangeRequest = message(60, { prompt: prose, language: lastLanguage });
/** RFC 4256 §3.2 and §3.4. */
export const InfoRequest = message(60, {
  name: prose,
  instruction: prose,
  language: prose,
  prompts: counted(struct({ text: prose, echo: boolean }), MAX_PROMPTS),
});
export const InfoResponse = message(61, { answers: counted(bytes, MAX_PROMPTS) });

export function authRequest(user: string, method: string, fields: Buffer): Buffer {
  return AuthRequest.encode({ user, service: CONNECTION_SERVICE, method, fields });
}

/** What a signature in a request covers: the session id, and the request up to the signature. */
export function signedData(sessionId: Buffer, requestBeforeSignature: Buffer): Buffer {
  return new Writer().bytes(sessionId).raw(requestBeforeSignature).finish();
}

export function withSignature(request: Buffer, signature: Buffer): Buffer {
  return new Writer().raw(request).bytes(signature).finish();
}

const EVENTS = {
  5: 'SERVICE_REQUEST',
  6: 'SERVICE_ACCEPT',
  50: 'REQUEST',
  51: 'FAILURE',
  52: 'SUCCESS',
  53: 'BANNER',
  60: 'CHALLENGE',
  61: 'RESPONSE',
} as const;

export interface AuthPacket {
  readonly type: (typeof EVENTS)[keyof typeof EVENTS] | 'UNKNOWN';
  readonly payload: Buffer;
}

export function authEvent(payload: Buffer): AuthPacket {
  return { type: (EVENTS as Record<number, AuthPacket['type']>)[payload[0]!] ?? 'UNKNOWN', payload };
}
