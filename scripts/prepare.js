// Installs and builds, each only when needed.
//   --install    only install the dependencies
//   --runtime    only see to a recent enough Node, and print its path
//   --force      build even if nothing has changed
//   --lifecycle  called as npm's `prepare` script
import { parseArgs } from 'node:util';
import { fail, install, isInstalled, prepare, runtime } from './checkout.js';

const flag = { type: 'boolean' };
const { values } = parseArgs({ options: { install: flag, runtime: flag, force: flag, lifecycle: flag } });

// npm hands --global down to the install with which it prepares a git clone, and the two then overwrite each other's
// files (npm/cli#9406). What is left is broken, sometimes silently.
if (values.lifecycle && process.env._PACOTE_NO_PREPARE_ && process.env.npm_config_global === 'true') {
  fail('npm cannot install a git URL globally. Run "npm pack URL", then "npm install --global" on the tarball.');
}

// `npm ci --omit=dev` runs the prepare script too, and must not get the development tools by the back door.
// npm shows that flag to scripts as NODE_ENV.
const productionInstall =
  values.lifecycle && process.env.NODE_ENV === 'production' && !['pack', 'publish'].includes(process.env.npm_command);

if (values.runtime) console.log(runtime().node);
else if (values.install) install();
else if (productionInstall && !isInstalled()) runtime();
else prepare({ force: values.force });
