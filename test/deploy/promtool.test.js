import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { parse } from 'yaml';
import { ROOT } from '../../scripts/checkout.js';
import { needs } from '../support/peers.js';
import { run, tempDir } from '../support/processes.js';
import { readShipped, writeChanged } from './files.js';

const alerts = parse(readShipped('deploy/prometheus/alerts.yml')).groups.flatMap(({ rules }) => rules);

for (const targets of ['gateway', 'cluster']) {
  t.test(`promtool check config, with the targets of the ${targets}`, async (t) => {
    if (!needs(t, 'prometheus')) return;
    const dir = tempDir(t);
    writeFileSync(join(dir, 'metrics.token'), 'unused');
    copyFileSync(join(ROOT, 'deploy/prometheus/alerts.yml'), join(dir, 'alerts.yml'));
    copyFileSync(join(ROOT, `deploy/prometheus/targets/${targets}.yml`), join(dir, 'targets.yml'));
    const file = writeChanged(dir, 'deploy/prometheus/prometheus.yml', ['/run/secrets', dir]);
    const { code, stdout, stderr } = await run('promtool', ['check', 'config', file]);
    t.equal(code, 0, undefined, { stderr });
    t.notMatch(stdout + stderr, /WARNING/);
    t.match(stdout, `${alerts.length} rules found`);
  });
}

t.test('promtool check rules, and test rules', async (t) => {
  if (!needs(t, 'prometheus')) return;
  const promtool = (...args) => run('promtool', args, { cwd: ROOT });
  t.has(await promtool('check', 'rules', '--lint-fatal', 'deploy/prometheus/alerts.yml'), { code: 0, stderr: '' });
  t.has(await promtool('test', 'rules', 'test/deploy/alert-cases.yml'), { code: 0, stderr: '' });
});

t.test('every alert has a case in which it fires', async (t) => {
  const cases = parse(readShipped('test/deploy/alert-cases.yml')).tests.flatMap((test) => test.alert_rule_test);
  const fired = cases.filter((expected) => expected.exp_alerts.length > 0).map(({ alertname }) => alertname);
  t.strictSame(new Set(fired), new Set(alerts.map(({ alert }) => alert)));
});
