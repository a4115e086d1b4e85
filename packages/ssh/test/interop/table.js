// The tables of docs/library.md, from the registry and from what the matrix confirmed.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { AlgorithmRegistry, safetyRating } from '../../src/index.ts';

const PEERS = ['OpenSSH', 'OpenSSH 10', 'Dropbear', 'PuTTY', 'paramiko', 'asyncssh', 'ssh2'];
const HEADINGS = {
  kex: 'Key exchange',
  signature: 'Signature',
  cipher: 'Cipher',
  mac: 'MAC',
  compression: 'Compression',
};
const NOBODY = '**unconfirmed**';

export const confirmedFile = (peer, role) =>
  join(import.meta.dirname, 'confirmed', `${peer.toLowerCase().replace(' ', '-')}-${role}.txt`);

/** The peer's version line, then the cases that passed against it. */
export function readConfirmed(peer, role) {
  const file = confirmedFile(peer, role);
  const [version, ...confirmed] = existsSync(file) ? readFileSync(file, 'utf8').trimEnd().split('\n') : [];
  return { version, confirmed };
}

/** Two cells: the servers that our client met, and the clients that our server met. */
function witnesses(...labels) {
  return ['server', 'client'].map((role) => {
    const peers = PEERS.filter((peer) => labels.some((label) => readConfirmed(peer, role).confirmed.includes(label)));
    return peers.join(', ') || NOBODY;
  });
}

function table(headings, rows) {
  const all = [...headings, 'Our client met', 'Our server met'];
  return [all, all.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export function interopTables() {
  const registry = new AlgorithmRegistry({ minSafety: 0 }).addDefaults();
  const defaults = new AlgorithmRegistry().addDefaults().offer();
  const algorithms = Object.entries(HEADINGS).map(([kind, heading]) => {
    const rows = registry
      .list(kind)
      .flatMap(({ names, safety }) =>
        names.map(({ name }) => [
          `\`${name}\``,
          `${safety} ${safetyRating(safety)}`,
          defaults[kind].has(name) ? 'yes' : 'no',
          ...witnesses(name, `${name} (host)`, `${name} (user)`),
        ]),
      );
    return table([heading, 'Safety', 'Default'], rows);
  });
  const all = PEERS.flatMap((peer) => ['server', 'client'].map((role) => readConfirmed(peer, role)));
  const features = [...new Set(all.flatMap(({ confirmed }) => confirmed))].filter((label) => label.includes(': '));
  const versions = [...new Set(all.flatMap(({ version }) => version ?? []))].map((line) => `\`${line.slice(8)}\``);
  const featureTable = table(
    ['Feature'],
    features.sort().map((label) => [label, ...witnesses(label)]),
  );
  return [...algorithms, featureTable, `The peers: ${versions.join(', ')}.`].join('\n\n');
}
