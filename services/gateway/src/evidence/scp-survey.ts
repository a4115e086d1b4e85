// scp sends only the last part of each name, and never says whether a destination is a directory. This asks the target.
import { posix } from 'node:path';
import { bytesToText, textToBytes } from '@sallyport/audit';
import { SftpError, type Sftp } from '@sallyport/ssh';
import { below } from './paths.ts';
import { expandBraces, hasBraces, isLiteral, isPattern, looseMatcher, quoted, unquoted } from './scp-globs.ts';
import type { ScpProgram } from './transfer-command.ts';

/** The most directories that are listed, or files looked at, for one part of a pattern. */
const MAX_LOOKUPS = 1024;
/** A pattern beyond these is not looked up: the work for it would hold up the worker's other sessions. */
const MAX_PATTERN_LENGTH = 1024;
const MAX_PATTERN_PARTS = 32;
const OWN_HOME = /^~(?=\/|$)/;
const ALWAYS_A_DIRECTORY = /(^|\/)\.\.?\/*$|^\/+$/;

export interface Operand {
  readonly glob: string;
  /** It was found for a pattern, so its place among the operands is not certain. */
  readonly found?: { readonly size: number | undefined };
}

/** What is known of an scp command's operands. */
export interface ScpSurvey {
  readonly operands: readonly Operand[];
  /** Of an upload's destination. */
  readonly isDirectory?: boolean | undefined;
}

/** What the command's own text tells. `scp -r` makes a missing `copy/` itself, so there the slash says nothing. */
export function surveyOfText({ direction, globs, intoDirectory, recursive }: ScpProgram): ScpSurvey {
  const operands = (direction === 'upload' ? globs : expandBraces(globs)).map((glob) => ({ glob }));
  const [first = ''] = globs;
  const isDirectory = intoDirectory || ALWAYS_A_DIRECTORY.test(first) || (!recursive && first.endsWith('/'));
  return { operands, isDirectory: isDirectory || undefined };
}

/** Whether a name that is sent could have come from more than one directory. */
function isAmbiguous(operands: readonly Operand[]): boolean {
  const directories = new Set(operands.map(({ glob }) => posix.dirname(glob)));
  return operands.some(({ glob }) => isPattern(glob)) && (directories.size > 1 || [...directories].some(isPattern));
}

export function needsSurvey(program: ScpProgram): boolean {
  const { operands, isDirectory } = surveyOfText(program);
  if (operands.some(({ glob }) => OWN_HOME.test(glob))) return true;
  return program.direction === 'upload' ? !isDirectory && isLiteral(operands[0]!.glob) : isAmbiguous(operands);
}

/** Gives nothing for what the target says is not there. */
async function unlessAbsent<Value>(lookup: Promise<Value>, ...statuses: string[]): Promise<Value | undefined> {
  try {
    return await lookup;
  } catch (error) {
    if (error instanceof SftpError && ['no-such-file', ...statuses].includes(error.status)) return undefined;
    throw error;
  }
}

async function expand(sftp: Sftp, glob: string): Promise<Operand[]> {
  const parts = glob.split('/').filter((part) => part !== '');
  if (glob.length > MAX_PATTERN_LENGTH || parts.length > MAX_PATTERN_PARTS) return [{ glob }];
  // In some shells these match `.` and `..`, which no listing has.
  if (parts.some((part) => part.startsWith('.') && isPattern(part))) return [{ glob }];
  let matches: { path: string; size?: number | undefined }[] = [{ path: glob.startsWith('/') ? '/' : '' }];
  for (const [index, part] of parts.entries()) {
    const isLast = index === parts.length - 1;
    if (matches.length > MAX_LOOKUPS) return [{ glob }];
    const fits = isPattern(part) ? looseMatcher(part) : undefined;
    const lookups = matches.map(async ({ path: directory }) => {
      const inside = (name: string): string => (directory === '' ? name : below(directory, name));
      if (!fits) {
        const path = inside(unquoted(part));
        if (!isLast) return [{ path }];
        const stats = await unlessAbsent(sftp.stat(textToBytes(path)), 'permission-denied');
        return stats ? [{ path, size: stats.type === 'file' ? stats.size : undefined }] : [];
      }
      const entries = (await unlessAbsent(sftp.list(textToBytes(directory || '.')), 'permission-denied')) ?? [];
      return entries
        .sort((one, other) => one.rawName.compare(other.rawName))
        .filter(({ rawName, type }) => fits(bytesToText(rawName)) && (isLast || type !== 'file'))
        .map(({ rawName, type, size }) => ({
          path: inside(bytesToText(rawName)),
          size: type === 'file' ? size : undefined,
        }));
    });
    matches = (await Promise.all(lookups)).flat();
  }
  if (matches.length === 0) return [{ glob }];
  return matches.map(({ path, size }) => ({ glob: quoted(path), found: { size } }));
}

/** Rejects if the target will not say. The caller bounds its time, and what it may read. */
export async function surveyTarget(program: ScpProgram, sftp: Sftp): Promise<ScpSurvey> {
  const known = surveyOfText(program);
  const home = known.operands.some(({ glob }) => OWN_HOME.test(glob)) ? quoted(await sftp.realpath('.')) : '';
  const operands = known.operands.map(({ glob }) => ({ glob: glob.replace(OWN_HOME, () => home) }));
  if (program.direction === 'upload') {
    const { glob } = operands[0]!;
    if (known.isDirectory || !isLiteral(glob)) return { ...known, operands };
    const stats = await unlessAbsent(sftp.stat(textToBytes(unquoted(glob))));
    return { operands, isDirectory: stats?.type === 'directory' };
  }
  if (!isAmbiguous(operands)) return { operands };
  const expanded: Operand[][] = [];
  for (const { glob } of operands) {
    expanded.push(isPattern(glob) && !glob.startsWith('~') && !hasBraces(glob) ? await expand(sftp, glob) : [{ glob }]);
  }
  return { operands: expanded.flat() };
}
