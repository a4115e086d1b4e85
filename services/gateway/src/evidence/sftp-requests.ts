// Reads a client's request in such a way that no server can read it differently, or says why it must be refused.
import { printable, sftpCodec, type SftpStatus } from '@sallyport/ssh';

export type Request = Exclude<sftpCodec.RequestBody, { kind: 'init' }>;

/** Why the gateway answers a request itself. */
export interface Objection {
  readonly status: SftpStatus;
  readonly reason: string;
  /** The start of the path that is at fault. */
  readonly path?: Uint8Array;
}

/** Four times Linux's limit. */
export const MAX_PATH_BYTES = 16 * 1024;
/** Of a request without file content. OpenSSH's server exits on a larger one. */
const MAX_REQUEST_BYTES = 256 * 1024;
const MAX_SHOWN_PATH_BYTES = 256;
const MAX_SHOWN_NAME_LENGTH = 128;
const KNOWN_OPEN_FLAGS = Object.values(sftpCodec.OPEN_FLAGS).reduce((all: number, flag) => all | flag, 0);
const PATH_FIELDS = ['path', 'newPath', 'user'] as const;

/** Requests that cannot change anything, apart from `open` for reading. */
const HARMLESS = new Set<Request['kind']>([
  'close',
  'read',
  'lstat',
  'fstat',
  'stat',
  'opendir',
  'readdir',
  'realpath',
  'readlink',
  'statvfs',
  'fstatvfs',
  'spaceAvailable',
  'limits',
  'expandPath',
  'homeDirectory',
  'namesById',
]);

/** Creating and truncating need no `write` flag, so every flag but `read` counts. */
export function isHarmless(request: Request): boolean {
  return request.kind === 'open' ? (request.flags & ~sftpCodec.OPEN_FLAGS.read) === 0 : HARMLESS.has(request.kind);
}

/** Whether the audit needs its result even when the user does not stay for it. */
export function hasOutcome(request: Request): boolean {
  return request.kind === 'close' || !isHarmless(request);
}

export function readOnlyObjection(name: string): Objection {
  return { status: 'permission-denied', reason: `read-only: the request "${name}" was refused` };
}

export function unreadable(problem: string): Objection {
  return { status: 'bad-message', reason: `a request was refused: ${problem}` };
}

/** Takes off the one closing NUL that OpenSSH allows. Servers cut a path at any other, or exit. */
function checkPaths(request: Partial<Record<(typeof PATH_FIELDS)[number], Buffer>>): Objection | undefined {
  for (const field of PATH_FIELDS) {
    const given = request[field];
    if (given === undefined) continue;
    const path = (request[field] = given.at(-1) === 0 ? given.subarray(0, -1) : given);
    if (path.length <= MAX_PATH_BYTES && !path.includes(0)) continue;
    const problem = path.length > MAX_PATH_BYTES ? `has over ${MAX_PATH_BYTES} bytes` : 'holds a NUL byte';
    return { ...unreadable(`its path ${problem}`), path: new Uint8Array(path.subarray(0, MAX_SHOWN_PATH_BYTES)) };
  }
  return undefined;
}

/** Reads any head but a greeting. `length` is that of its fields, without the spare bytes that may follow them. */
export function readRequest(head: Buffer, readOnly: boolean): { request: Request; length: number } | Objection {
  let decoded;
  try {
    decoded = sftpCodec.decodeRequest(head);
  } catch (error) {
    return unreadable((error as Error).message);
  }
  if (decoded.body.kind === 'unknown') {
    const name = printable(decoded.body.name, MAX_SHOWN_NAME_LENGTH);
    if (readOnly) return readOnlyObjection(name);
    return { status: 'unsupported', reason: `the request "${name}" was refused: the gateway cannot audit it` };
  }
  const request = decoded.body as Request;
  const length = head.length - decoded.trailing;
  if (request.kind === 'open') request.flags &= KNOWN_OPEN_FLAGS;
  // Some servers apply them even so.
  if (request.kind === 'open' && isHarmless(request)) request.attributes = {};
  if ('attributes' in request && !Number.isSafeInteger(request.attributes.size ?? 0)) {
    return unreadable('its file size is 8 PiB or more');
  }
  const objection = 'path' in request || 'user' in request ? checkPaths(request) : undefined;
  if (objection) return objection;
  return length > MAX_REQUEST_BYTES ? unreadable(`it has over ${MAX_REQUEST_BYTES} bytes`) : { request, length };
}
