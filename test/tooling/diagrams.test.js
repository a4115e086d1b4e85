import { readFileSync } from 'node:fs';
import t from 'tap';
import { MACHINES_PAGE, withDiagrams } from '../../scripts/diagrams.js';

t.test('docs/architecture.md is current', async (t) => {
  const page = readFileSync(MACHINES_PAGE, 'utf8');
  t.equal(page, withDiagrams(page), 'if not, run: node scripts/diagrams.js');
});
