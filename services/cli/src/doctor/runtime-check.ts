// Where the Node that runs a process came from. bin/runtime.js chooses it, and its path tells the choice.
import type { Finding } from './finding.ts';

export interface Runtime {
  version: string;
  /** Without symbolic links, as `process.execPath` is. */
  path: string;
}

const NPM_COPY = /\/node_modules\/node(-[\w-]+)?\/bin\/node$/;
const CONDA_FORGE = /\/\.runtime\/[^/]+\/conda-forge\/bin\/node$/;

export function checkRuntime(check: string, { version, path }: Runtime): Finding {
  const from = (source: string): string => `Node ${version} from ${source}, at ${path}`;
  if (!NPM_COPY.test(path)) {
    return { result: 'ok', check, detail: from(CONDA_FORGE.test(path) ? 'conda-forge' : 'the host') };
  }
  const hint =
    `Put Node ${version} or later from https://nodejs.org on the PATH; in a checkout, micromamba and ` +
    '"npm run runtime" also do. Then set SALLYPORT_NO_NPM_NODE=1 to forbid the copy, and restart the node.';
  return { result: 'warn', check, detail: from("a third party's package on npm"), hint };
}
