// `npm run typecheck [-- TURBO FLAGS]`: checks the types of each workspace whose source, or what it imports, has changed.
import { install } from './checkout.js';
import { runTasks } from './turbo.js';

install();
process.exitCode = await runTasks(['typecheck', '--continue=always', ...process.argv.slice(2)]);
