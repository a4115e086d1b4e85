export * from './agent/index.ts';
export {
  type AlgorithmDefinition,
  type AlgorithmLists,
  AlgorithmRegistry,
  type RegistryOptions,
  defineCipher,
  defineCompression,
  defineKex,
  defineMac,
} from './algorithms/registry.ts';
export { releasePacket } from './algorithms/release.ts';
export { safetyRating } from './algorithms/safety.ts';
export type { Algorithm, AlgorithmKind } from './algorithms/types.ts';
export { AuthenticationError, type Credential } from './auth/client-auth.ts';
export type { AuthHandlers, AuthMethodName, AuthProgress, Challenge, KeyProof, Verdict } from './auth/handlers.ts';
export type { Channel, ChannelReceiver, Custody } from './channel/channel.ts';
export { payloads } from './channel/payloads.ts';
export type { IncomingRequest } from './channel/replies.ts';
export type { ChannelStream } from './channel/stream.ts';
export type { Client } from './client/client.ts';
export type { Endpoint } from './client/dial.ts';
export type { ExecOptions, ExecResult } from './client/exec.ts';
export type { Forward } from './client/forwards.ts';
export type { Exit, RemoteProcess } from './client/process.ts';
export type { SessionOptions } from './client/session.ts';
export type { Shell } from './client/shell.ts';
export { type ConnectOptions, connect } from './client/connect.ts';
export type { Connection, ConnectionOptions, ConnectionStates } from './connection/connection.ts';
export type { IncomingChannel } from './connection/multiplexer.ts';
export {
  ChannelOpenError,
  DisconnectError,
  type DisconnectReason,
  type OpenFailureReason,
  ProtocolError,
  SshError,
  printable,
} from './errors.ts';
export { NegotiationError } from './kex/negotiation.ts';
export type { KexReport } from './kex/report.ts';
export * from './keys/index.ts';
export { type ServerOptions, serve } from './server/server-connection.ts';
export { type ServerSession, type SessionHandlers, acceptSession } from './server/session.ts';
export * from './sftp/index.ts';
export type { Clock } from './transport/settings.ts';
