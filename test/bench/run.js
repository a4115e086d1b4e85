// `npm run bench [-- SECTION… --rounds N]`: the gateway beside its peers. docs/performance.md has the method.
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { run } from '../support/processes.js';
import { fleet } from './fleet.js';
import { library } from './library.js';
import { recording } from './recording.js';
import { bulk, distance, echo, fairness, idle, logins } from './routes.js';
import { scale, startup } from './scale.js';
import { search } from './search.js';
import { sharing } from './sharing.js';

/** It loads a whole gateway and a provider, which no other section should share a heap with. */
const identities = async (rounds) => (await import('./identities.js')).identities(rounds);
const browser = async () => (await import('./browser-terminal.js')).browserTerminal();
const SECTIONS = {
  startup,
  bulk,
  logins,
  idle,
  echo,
  fairness,
  distance,
  scale,
  library,
  identities,
  fleet,
  search,
  recording,
  sharing,
  browser,
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '3' }, against: { type: 'string' } },
});
const rounds = Number(values.rounds);
if (positionals.some((name) => !Object.hasOwn(SECTIONS, name)) || !Number.isInteger(rounds) || rounds < 1) {
  console.error(`Usage: npm run bench -- [--rounds N] [--against CHECKOUT] [${Object.keys(SECTIONS).join('] [')}]`);
  process.exit(2);
}

const openssh = (await run('ssh', ['-V'])).stderr.split(' ')[0];
console.log(
  `${cpus().length} × ${cpus()[0].model}, Node ${process.versions.node}, ${openssh}; medians of ${rounds} or more`,
);
console.log(`${'ours'.padStart(72)}${'peer'.padStart(14)}${'ratio'.padStart(8)} goal`);
for (const name of positionals.length > 0 ? positionals : Object.keys(SECTIONS)) await SECTIONS[name](rounds, values);
