// Installs and builds, each only when needed.
//   --install    only install
//   --build      build even if nothing has changed
//   --lifecycle  called as npm's `prepare` script
import { parseArgs } from 'node:util';
import { build, install, isInstalled } from './checkout.js';

const flag = { type: 'boolean' };
const { values } = parseArgs({ options: { install: flag, build: flag, lifecycle: flag } });

// `npm ci --omit=dev` runs the prepare script too, and must not get the development tools by the back door.
// npm shows that flag to scripts as NODE_ENV.
const productionInstall =
  values.lifecycle && process.env.NODE_ENV === 'production' && !['pack', 'publish'].includes(process.env.npm_command);

if (!productionInstall || isInstalled()) {
  install();
  if (!values.install) build({ force: values.build });
}
