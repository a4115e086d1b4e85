import { bytes, counted, prose, repeated, rest, struct, uint32, type Field, type Struct } from '../wire/message.ts';
import { Reader, malformed } from '../wire/reader.ts';
import { Writer } from '../wire/writer.ts';
import { attributes, quantity } from './attributes.ts';

export const VERSION = 3;
export const OPEN_FLAGS = { read: 0x1, write: 0x2, append: 0x4, create: 0x8, truncate: 0x10, exclusive: 0x20 } as const;

/** draft-ietf-secsh-filexfer-02 §7, in the order of their codes, which start at 0. */
export const STATUSES = [
  'ok',
  'eof',
  'no-such-file',
  'permission-denied',
  'failure',
  'bad-message',
  'no-connection',
  'connection-lost',
  'unsupported',
] as const;

export type SftpStatus = (typeof STATUSES)[number];

export const WRITE_TYPE = 6;
export const DATA_TYPE = 103;
export const MAX_HANDLE_BYTES = 256;
const EXTENDED_TYPE = 200;
const MAX_EXTENSIONS = 256;
const MAX_NAMES_IN_REPLY = 65_536;

const handle: Field<Buffer> = {
  ...bytes,
  read(reader) {
    const value = reader.bytes();
    if (value.length > MAX_HANDLE_BYTES) throw malformed(`a file handle has over ${MAX_HANDLE_BYTES} bytes`);
    return value;
  },
};

/** Codes of later versions, which some servers send anyway, read as plain failure. */
const status: Field<SftpStatus> = {
  read: (reader) => STATUSES[reader.uint32()] ?? 'failure',
  write: (writer, value) => writer.uint32(STATUSES.indexOf(value)),
};

const path = bytes;
const onPath = struct({ path });
const onHandle = struct({ handle });
const onPair = struct({ path, newPath: path });
const withAttributes = struct({ path, attributes });
const greeting = struct({ extensions: repeated(struct({ name: prose, value: bytes }), MAX_EXTENSIONS) });

/**
 * Each request by its packet type (draft §6) or extension name (OpenSSH's PROTOCOL §4). `write` and `data` end with the
 * length of their content, which follows apart. In `init` and `version`, `id` holds the version.
 */
const REQUESTS = {
  init: [1, greeting],
  open: [3, struct({ path, flags: uint32, attributes })],
  close: [4, onHandle],
  read: [5, struct({ handle, offset: quantity, length: uint32 })],
  write: [WRITE_TYPE, struct({ handle, offset: quantity, length: uint32 })],
  lstat: [7, onPath],
  fstat: [8, onHandle],
  setstat: [9, withAttributes],
  fsetstat: [10, struct({ handle, attributes })],
  opendir: [11, onPath],
  readdir: [12, onHandle],
  remove: [13, onPath],
  mkdir: [14, withAttributes],
  rmdir: [15, onPath],
  realpath: [16, onPath],
  stat: [17, onPath],
  rename: [18, onPair],
  readlink: [19, onPath],
  // OpenSSH sends what the link points at first. The draft has it the other way, and servers follow OpenSSH.
  symlink: [20, onPair],
  posixRename: ['posix-rename@openssh.com', onPair],
  hardlink: ['hardlink@openssh.com', onPair],
  statvfs: ['statvfs@openssh.com', onPath],
  fstatvfs: ['fstatvfs@openssh.com', onHandle],
  fsync: ['fsync@openssh.com', onHandle],
  lsetstat: ['lsetstat@openssh.com', withAttributes],
  spaceAvailable: ['space-available', onPath],
  limits: ['limits@openssh.com', struct({})],
  expandPath: ['expand-path@openssh.com', onPath],
  homeDirectory: ['home-directory', struct({ user: bytes })],
  namesById: ['users-groups-by-id@openssh.com', struct({ uids: bytes, gids: bytes })],
  copyData: ['copy-data', struct({ handle, offset: quantity, length: quantity, toHandle: handle, toOffset: quantity })],
} as const;

const REPLIES = {
  version: [2, greeting],
  status: [101, struct({ status, message: prose, language: prose })],
  handle: [102, onHandle],
  data: [DATA_TYPE, struct({ length: uint32 })],
  names: [104, struct({ names: counted(struct({ name: bytes, longName: bytes, attributes }), MAX_NAMES_IN_REPLY) })],
  attributes: [105, struct({ attributes })],
  extended: [201, struct({ data: rest })],
} as const;

type Table = Record<string, readonly [number | string, Struct<object>]>;
type Bodies<Packets extends Table> = {
  [Kind in keyof Packets]: { kind: Kind } & ReturnType<Packets[Kind][1]['decode']>;
}[keyof Packets];

export type RequestBody = Bodies<typeof REQUESTS>;
export type ReplyBody = Bodies<typeof REPLIES>;

export interface Decoded<Body> {
  id: number;
  body: Body;
  /** Bytes after the last field. Servers pass over them, so they are reported and not refused. */
  trailing: number;
}

/** A request of a type or extension that the codec does not have. */
export interface UnknownRequest {
  kind: 'unknown';
  name: string;
}

function kindsByCode(table: Table): Map<number | string, string> {
  return new Map(Object.entries(table).map(([kind, [code]]) => [code, kind]));
}

const REQUEST_KINDS = kindsByCode(REQUESTS);
const REPLY_KINDS = kindsByCode(REPLIES);

function encode(table: Table, id: number, body: { kind: string }, contentLength: number): Buffer {
  const [code, fields] = table[body.kind]!;
  const writer = new Writer().uint32(0);
  if (typeof code === 'number') writer.byte(code).uint32(id);
  else writer.byte(EXTENDED_TYPE).uint32(id).text(code);
  fields.write(writer, body);
  const packet = writer.finish();
  packet.writeUInt32BE(packet.length - 4 + contentLength);
  return packet;
}

function decode<Body>(table: Table, kind: string, id: number, reader: Reader): Decoded<Body> {
  const body = table[kind]![1].read(reader) as { kind: string };
  body.kind = kind;
  return { id, body: body as Body, trailing: reader.remaining };
}

/** A whole packet, length included, except for the content of a `write`. */
export function encodeRequest(id: number, body: RequestBody): Buffer {
  return encode(REQUESTS, id, body, body.kind === 'write' ? body.length : 0);
}

/** A whole packet, length included, except for the content of `data`. */
export function encodeReply(id: number, body: ReplyBody): Buffer {
  return encode(REPLIES, id, body, body.kind === 'data' ? body.length : 0);
}

/** Decodes a head that `Framer` gave. Buffers in the result are views of it. */
export function decodeRequest(head: Buffer): Decoded<RequestBody | UnknownRequest> {
  const reader = new Reader(head, 4);
  const type = reader.byte();
  const id = reader.uint32();
  const code = type === EXTENDED_TYPE ? reader.bytes().toString() : type;
  const kind = REQUEST_KINDS.get(code);
  if (kind !== undefined) return decode(REQUESTS, kind, id, reader);
  const name = typeof code === 'number' ? `type ${code}` : code;
  return { id, body: { kind: 'unknown', name }, trailing: reader.remaining };
}

/** Decodes a head that `Framer` gave. Buffers in the result are views of it. */
export function decodeReply(head: Buffer): Decoded<ReplyBody> {
  const reader = new Reader(head, 4);
  const type = reader.byte();
  const kind = REPLY_KINDS.get(type);
  if (kind === undefined) throw malformed(`${type} is not the type of an SFTP reply`);
  return decode(REPLIES, kind, reader.uint32(), reader);
}

/** Whether `decodeRequest` knows the extension of this name. */
export function knowsExtension(name: string): boolean {
  return REQUEST_KINDS.has(name);
}

/** The name that a server must announce before it is sent this kind of request, if any. */
export function extensionOf(kind: RequestBody['kind']): string | undefined {
  const [code] = REQUESTS[kind];
  return typeof code === 'string' ? code : undefined;
}
