import { posix } from 'node:path';
import type { TransferProgram } from './transfer-command.ts';

export type ScpProgram = Extract<TransferProgram, { protocol: 'scp' }>;

const NAMES_A_DIRECTORY = /(^|\/)\.{0,2}$|^~[^/]*$/;
/** `.d` is left out: it marks directories. */
const FILE_EXTENSION = /[^/]\.(?!d$)[a-z\d]{1,5}$/i;
const PATTERN = /[*?[{]/;

/** Joins without resolving `..`, whose meaning depends on links that we cannot see. */
export function below(directory: string, name: string): string {
  return directory.endsWith('/') ? directory + name : `${directory}/${name}`;
}

/**
 * Where a file or directory that scp announces at the top level is on the target. scp sends only the last part of a
 * name, and never says whether the destination of an upload is a directory, so that is judged from how it is spelled.
 */
export function topLevelPath({ direction, paths, intoDirectory }: ScpProgram, name: string, isFile: boolean): string {
  const [first = ''] = paths;
  const sameName = paths.find((path) => posix.basename(path) === name);
  if (direction === 'upload') {
    if (intoDirectory || NAMES_A_DIRECTORY.test(first)) return below(first, name);
    return sameName !== undefined || (isFile && FILE_EXTENSION.test(first)) ? first : below(first, name);
  }
  if (sameName !== undefined) return sameName.replace(/(?<=[^/])\/+$/, '');
  const patterns = paths.filter((path) => PATTERN.test(path));
  if (patterns.length === 0 && paths.length === 1) return first;
  const [directory = '.', ...others] = new Set(patterns.map((path) => posix.dirname(path)));
  return directory === '.' || others.length > 0 ? name : below(directory, name);
}
