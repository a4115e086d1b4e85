import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig } from '@sallyport/gateway';
import t from 'tap';
import { tempDir } from '../../../test/support/processes.js';
import { referenceFiles } from '../scripts/reference.js';

const files = referenceFiles();
const textOf = (name) => files.find((file) => file.name === name).actual;

t.test('the published schemas and tables are current', async (t) => {
  for (const { name, actual, expected } of files) {
    t.equal(
      actual,
      expected,
      `docs/${name}: if the change is meant, renew it with services/admin/scripts/reference.js`,
    );
  }
  t.match(textOf('configuration.md'), '| `ssh.listen` | address |');
  t.match(textOf('api.md'), '| `GET /v1/sessions` | auditor |');
});

t.test('every reference in the OpenAPI document leads somewhere', async (t) => {
  const document = JSON.parse(textOf('openapi.json'));
  const references = new Set(textOf('openapi.json').match(/(?<="\$ref": "#\/)[^"]*/g));
  t.ok(references.has('components/schemas/Session'));
  t.strictSame(
    [...references].filter((path) => !path.split('/').reduce((node, key) => node?.[key], document)),
    [],
  );
});

t.test('every example of a configuration loads', async (t) => {
  const file = join(tempDir(t), 'sallyport.yaml');
  const webhooks = readFileSync(new URL('../../../docs/webhooks.md', import.meta.url), 'utf8');
  const examples = [...(textOf('configuration.md') + webhooks).matchAll(/```yaml\n(.*?)```/gs)];
  t.ok(examples.length > 0);
  for (const [, text] of examples) {
    writeFileSync(file, text);
    await t.resolves(loadConfig({ file, env: {} }));
  }
});
