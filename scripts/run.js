// `node scripts/run.js FILE [ARGUMENTS]`: installs and builds as needed, then runs FILE on a recent enough Node.
// npm starts this on the host's Node, which may be too old.
import { join, resolve } from 'node:path';
import { handOver } from '../bin/hand-over.js';
import { ROOT, fail, prepare } from './checkout.js';

/** npm repeats to its script the signals it gets, so Ctrl-C arrives here twice, this close together. */
const NPM_ECHO_MS = 300;

const [file = fail('Usage: node scripts/run.js FILE [ARGUMENTS]'), ...args] = process.argv.slice(2);
const { node, env } = prepare();
const isLauncher = resolve(file) === join(ROOT, 'bin/sallyport.js');
const flags = isLauncher ? [] : ['--conditions=sallyport-source'];
await handOver(node, [...flags, file, ...args], { env, lifeline: isLauncher, echoMs: NPM_ECHO_MS });
