import { readFileSync } from 'node:fs';
import { compilePolicy, policyJsonSchema } from '@sallyport/policy';
import t from 'tap';
import { referenceFiles } from '../scripts/reference.js';
import { TYPED_FIELDS } from '../src/document/source.ts';
import { newKey } from './support.js';

const files = referenceFiles();
const manual = files.find(({ name }) => name === 'policy.md').actual;

t.test('the published schema and tables are current', async (t) => {
  for (const { name, actual, expected } of files) {
    t.equal(actual, expected, `docs/${name}: renew it with packages/policy/scripts/reference.js`);
  }
  const sections = Object.keys(policyJsonSchema().properties).filter(
    (key) => !['version', 'revokedKeys'].includes(key),
  );
  t.strictSame(
    sections.filter((section) => !manual.includes(`<!-- keys: ${section} -->`)),
    [],
  );
  t.notMatch(manual, /\| undefined \|/);
});

t.test('every example compiles, and the first without warnings', async (t) => {
  const others = ['target-logins', 'network-devices', 'temporary-access', 'ci', 'agents'].map((name) =>
    readFileSync(new URL(`../../../docs/${name}.md`, import.meta.url), 'utf8'),
  );
  const examples = Array.from([manual, ...others].join('').matchAll(/```yaml\n(.*?)```/gs), ([, text]) => {
    const whole = /^version:/m.test(text) ? text : `${text}version: 1\n`;
    return compilePolicy(whole.replaceAll('ssh-ed25519 AAAA…', () => newKey().line));
  });
  t.ok(examples.length > 1);
  t.strictSame(examples[0].warnings, []);
});

t.test('every number and flag of the schema is read as one', async (t) => {
  const typed = new Set();
  // One among several types, as a claim's value has, is read as text.
  JSON.stringify(policyJsonSchema(), (key, value) => {
    if (['integer', 'number', 'boolean'].includes(value?.type) && !/^\d+$/.test(key)) typed.add(key);
    return value;
  });
  t.strictSame(TYPED_FIELDS, typed);
});
