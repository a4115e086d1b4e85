// Asks the target where the paths of a request really lead.
import { bytesToText } from '@sallyport/audit';
import type { sftpCodec } from '@sallyport/ssh';
import { below } from './paths.ts';
import { MAX_PATH_BYTES, type Request } from './sftp-requests.ts';

/** Sends a request of the gateway's own. `take` is called once, with nothing if no answer can be had. */
export type Ask = (question: Request, take: (answer: sftpCodec.ReplyBody | undefined) => void) => void;

/** A path of a request. What the target says of it is filled in as that arrives. */
export interface FileLocation {
  readonly path: string;
  real?: string | undefined;
  confirmed: boolean;
}

const SLASH = 0x2f;
const HERE = Buffer.from('.');
const NOT_A_NAME = /^\.{0,2}$/;

/** The one name in an answer to `realpath` or `readlink`. */
export function nameIn(answer: sftpCodec.ReplyBody | undefined): string | undefined {
  const name = answer?.kind === 'names' ? answer.names[0]?.name : undefined;
  return name && name.length > 0 && name.length <= MAX_PATH_BYTES ? bytesToText(name) : undefined;
}

function split(path: Buffer): { directory: Buffer; name: string } {
  let end = path.length;
  while (end > 1 && path[end - 1] === SLASH) end--;
  const slash = path.subarray(0, end).lastIndexOf(SLASH);
  const directory = slash < 0 ? HERE : path.subarray(0, Math.max(slash, 1));
  return { directory, name: bytesToText(path.subarray(slash + 1, end)) };
}

/** For a request that follows a link at the end of its path. */
export function locateFile(ask: Ask, path: Buffer, mayBeNew = false): FileLocation {
  const location: FileLocation = { path: bytesToText(path), confirmed: false };
  ask({ kind: 'realpath', path }, (answer) => {
    const real = nameIn(answer);
    if (real !== undefined) Object.assign(location, { real, confirmed: true });
  });
  if (!mayBeNew) return location;
  // Not every server resolves a name that does not exist yet. It may still be a link to such a name, so this is a guess.
  const { directory, name } = split(path);
  ask({ kind: 'realpath', path: directory }, (answer) => {
    const real = nameIn(answer);
    if (real !== undefined) location.real ??= below(real, name);
  });
  return location;
}

/** For a request that acts on the last name of its path itself, even if that is a link. */
export function locateEntry(ask: Ask, path: Buffer): FileLocation {
  const { directory, name } = split(path);
  if (NOT_A_NAME.test(name)) return locateFile(ask, path);
  const location: FileLocation = { path: bytesToText(path), confirmed: false };
  ask({ kind: 'realpath', path: directory }, (answer) => {
    const real = nameIn(answer);
    if (real !== undefined) Object.assign(location, { real: below(real, name), confirmed: true });
  });
  return location;
}

/** For `lsetstat`, which follows a link only if a slash comes after it. */
export function locateUnlessLink(ask: Ask, path: Buffer): FileLocation {
  return path.at(-1) === SLASH ? locateFile(ask, path) : locateEntry(ask, path);
}

type RealField = 'realPath' | 'realNewPath' | 'realLinkTarget';

/**
 * The fields of an event that say where its paths led, and what in it is inferred. A request that failed often has a
 * path that leads nowhere, which is no cause for doubt.
 */
export function realPathFields(
  locations: Partial<Record<RealField, FileLocation>>,
  result: string,
  doubts: readonly string[] = [],
): Partial<Record<RealField, string>> & { inferred?: string[] } {
  const fields: Partial<Record<RealField, string>> = {};
  const inferred = [...doubts];
  for (const [field, { path, real, confirmed }] of Object.entries(locations)) {
    const differs = real !== undefined && real !== path;
    if (differs) fields[field as RealField] = real;
    if (!confirmed && (differs || result === 'ok' || result === 'incomplete')) inferred.push(field);
  }
  return inferred.length > 0 ? { ...fields, inferred } : fields;
}
