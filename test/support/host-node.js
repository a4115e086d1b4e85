// The Node that the host had before the pinned runtime was installed: what users start the launcher with.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { isRecentEnough } from '../../bin/runtime.js';

/** The PATH without the directories that npm adds for a project's own tools, or that hold a checkout's Node. */
export function hostPath() {
  return process.env.PATH.split(delimiter)
    .filter((directory) => !/node_modules|\/\.runtime\//.test(directory))
    .join(delimiter);
}

/** The host's Node if it is older than the pinned one, otherwise undefined. SALLYPORT_HOST_NODE overrides the search. */
export function olderHostNode() {
  if (process.env.SALLYPORT_HOST_NODE) return process.env.SALLYPORT_HOST_NODE;
  const node = hostPath()
    .split(delimiter)
    .map((directory) => join(directory, 'node'))
    .find((file) => existsSync(file));
  if (node === undefined) return undefined;
  const version = execFileSync(node, ['--version'], { encoding: 'utf8' }).trim().slice(1);
  return isRecentEnough(version) ? undefined : node;
}
