// The events of SFTP requests that change names or attributes.
import { bytesToText } from '@sallyport/audit';
import { sftpCodec } from '@sallyport/ssh';
import type { Entry } from './sftp-exchange.ts';
import {
  locateEntry,
  locateFile,
  locateUnlessLink,
  nameIn,
  realPathFields,
  type Ask,
  type FileLocation,
} from './sftp-paths.ts';
import { isHarmless, type Request } from './sftp-requests.ts';
import type { FileEvent, RequestEvent } from './types.ts';

const PERMISSION_BITS = 0o7777;
/** These are in doubt until the target shows which way round it reads a `symlink`. */
const SYMLINK_FIELDS = ['path', 'linkTarget'];
const UNKNOWN_PATH = '(unknown handle)';

type Change = Exclude<FileEvent, { type: 'file.open' | 'file.read' }>;

export function octal(mode: number | undefined): string | undefined {
  return mode === undefined ? undefined : (mode & PERMISSION_BITS).toString(8).padStart(4, '0');
}

/** The file event of a request that changes something, before any content. `handlePath` is the path of its handle. */
export function changeOf(request: Request, result: string, handlePath = UNKNOWN_PATH): Change | undefined {
  if (isHarmless(request)) return undefined;
  const base = { protocol: 'sftp', result, path: 'path' in request ? bytesToText(request.path) : handlePath };
  switch (request.kind) {
    case 'open':
      return { ...base, type: 'file.write', bytes: 0, mode: octal(request.attributes.mode) };
    case 'write':
    case 'copyData':
      return { ...base, type: 'file.write', bytes: 0 };
    case 'remove':
    case 'rmdir':
      return { ...base, type: `file.${request.kind}` };
    case 'mkdir':
      return { ...base, type: 'file.mkdir', mode: octal(request.attributes.mode) };
    case 'rename':
    case 'posixRename':
      return { ...base, type: 'file.rename', newPath: bytesToText(request.newPath) };
    case 'symlink':
    case 'hardlink': {
      const symbolic = request.kind === 'symlink';
      return { ...base, type: 'file.link', path: bytesToText(request.newPath), linkTarget: base.path, symbolic };
    }
    case 'setstat':
    case 'lsetstat':
    case 'fsetstat': {
      const { mode, uid, gid, size } = request.attributes;
      return { ...base, type: 'file.mode', mode: octal(mode), uid, gid, size };
    }
    default:
      return undefined;
  }
}

/** The event that must be durable before a change goes to the target. */
export function announcementOf(request: Request, handlePath: string | undefined): RequestEvent {
  const { type, result: _result, ...fields } = changeOf(request, '', handlePath)!;
  // Some servers take an owner or a size along with a new file or directory.
  const { uid, gid, size } = 'attributes' in request ? request.attributes : {};
  const event = { ...fields, uid, gid, size, type: 'transfer.request', operation: type.slice('file.'.length) } as const;
  if (request.kind === 'symlink') return { ...event, inferred: SYMLINK_FIELDS };
  if (request.kind !== 'open') return event;
  const flags = Object.entries(sftpCodec.OPEN_FLAGS).flatMap(([name, bit]) => (request.flags & bit ? name : []));
  const { bytes: _bytes, ...opening } = event as RequestEvent & { bytes?: number };
  return { ...opening, flags };
}

/** A server sets each attribute apart and gives one status, so after a failure the others may have been set. */
function mayFailInPart(request: Request): boolean {
  if (!('attributes' in request) || request.kind === 'mkdir') return false;
  const { size, uid, mode, mtime } = request.attributes;
  return [size, uid, mode, mtime].filter((value) => value !== undefined).length > 1;
}

function locationsOf(
  request: Request,
  ask: Ask,
  handleLocation: FileLocation | undefined,
): Parameters<typeof realPathFields>[0] {
  if (!('path' in request)) return { realPath: handleLocation! };
  if (request.kind === 'setstat') return { realPath: locateFile(ask, request.path) };
  if (request.kind === 'lsetstat') return { realPath: locateUnlessLink(ask, request.path) };
  const first = locateEntry(ask, request.path);
  if (!('newPath' in request)) return { realPath: first };
  const second = locateEntry(ask, request.newPath);
  return request.kind === 'hardlink'
    ? { realPath: second, realLinkTarget: first }
    : { realPath: first, realNewPath: second };
}

/** Servers disagree on which path of `symlink` is the link, so the target is asked afterwards which one it made. */
function followSymlink(
  request: Extract<Request, { kind: 'symlink' }>,
  ask: Ask,
  emit: (event: FileEvent) => void,
): Entry {
  const change = changeOf(request, '') as Extract<Change, { type: 'file.link' }>;
  const paths = [request.newPath, request.path].map((path) => Buffer.from(path));
  const [usual, other] = paths.map((path) => locateEntry(ask, path)) as [FileLocation, FileLocation];
  const contents: (string | undefined)[] = [];
  let result = '';
  let awaited = 1 + paths.length;
  const reportIfKnown = (): void => {
    if (--awaited > 0) return;
    const [madeUsual, madeOther] = [contents[0] === other.path, contents[1] === usual.path];
    const [link, target] = result === 'ok' && madeOther && !madeUsual ? [other, usual] : [usual, other];
    const doubts = result === 'incomplete' || (result === 'ok' && madeUsual === madeOther) ? SYMLINK_FIELDS : [];
    emit({
      ...change,
      path: link.path,
      linkTarget: target.path,
      result,
      ...realPathFields({ realPath: link }, result, doubts),
    });
  };
  return {
    sent() {
      for (const [index, path] of paths.entries()) {
        ask({ kind: 'readlink', path }, (answer) => {
          contents[index] = nameIn(answer);
          reportIfKnown();
        });
      }
    },
    conclude(outcome) {
      result = outcome;
      reportIfKnown();
    },
    isChecking: () => awaited > 0,
  };
}

/** Follows a change that is about to be sent, and has no content. Gives nothing for any other request. */
export function followChange(
  request: Request,
  ask: Ask,
  emit: (event: FileEvent) => void,
  handleLocation?: FileLocation,
): Entry | undefined {
  if (request.kind === 'symlink') return followSymlink(request, ask, emit);
  const change = changeOf(request, '', handleLocation?.path);
  if (change === undefined) return undefined;
  const locations = locationsOf(request, ask, handleLocation);
  const inPart = mayFailInPart(request);
  return {
    conclude(result) {
      const doubts = inPart && result !== 'ok' && result !== 'incomplete' ? ['result'] : [];
      emit({ ...change, result, ...realPathFields(locations, result, doubts) });
    },
  };
}
