// The dashboard's queries and the alerts, put to a real Prometheus that scrapes a real gateway.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { parse } from 'yaml';
import { startRefusingBucket } from '../support/minio.js';
import { findProgram, needs } from '../support/peers.js';
import { freePort, start, tempDir } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { readShipped, writeChanged } from './files.js';

t.setTimeout(600_000);

const dashboard = JSON.parse(readShipped('deploy/grafana/dashboard.json'));
const alerts = parse(readShipped('deploy/prometheus/alerts.yml')).groups.flatMap(({ rules }) => rules);

/** As Grafana fills them in. */
const expand = (query) => query.replaceAll('$node', '.+').replaceAll(/\$__(range|rate_interval)/g, '5m');
const selectorsIn = (query) => expand(query).match(/\b(sallyport_\w+|up\b)(\{[^}]*\})?/g);
const captures = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);

/** Gives `query(promql)`, once there are enough samples for a rate. */
async function startPrometheus(t, gateway) {
  const [dir, address] = [tempDir(t), `127.0.0.1:${await freePort()}`];
  const { token } = (await gateway.api('POST', '/v1/tokens', { name: 'prometheus', role: 'metrics' })).body;
  writeFileSync(join(dir, 'metrics.token'), `${token}\n`);
  writeFileSync(join(dir, 'targets.yml'), `- targets: ['127.0.0.1:${gateway.adminPort}']`);
  writeChanged(dir, 'deploy/prometheus/alerts.yml');
  const faster = ['scrape_interval: 15s', 'scrape_interval: 2s'];
  const file = writeChanged(dir, 'deploy/prometheus/prometheus.yml', ['/run/secrets', dir], faster);
  const flags = [`--config.file=${file}`, `--storage.tsdb.path=${dir}/data`, `--web.listen-address=${address}`];
  const server = start(t, findProgram('prometheus'), flags);
  await server.until(async () => (await fetch(`http://${address}/-/ready`).catch(() => undefined))?.ok, 'Prometheus');

  async function query(text) {
    const reply = await (await fetch(`http://${address}/api/v1/query?query=${encodeURIComponent(text)}`)).json();
    if (reply.status !== 'success') throw new Error(`${text}: ${reply.error}`);
    return reply.data.result.map(({ metric }) => metric);
  }
  await server.until(async () => (await query('count_over_time(sallyport_ready[5m]) >= 2')).length > 0, 'two scrapes');
  return query;
}

if (needs(t, 'prometheus', 'openssh-client', 'openssh-server')) {
  const closedPort = await freePort();
  const archive = { url: 's3://bucket', endpoint: await startRefusingBucket(t) };
  const { gateway, ssh } = await startScene(t, {
    config: { workers: 1, audit: { stdout: true }, recordings: { archive } },
    edit(policy, { dir }) {
      policy.targets.down = { ...policy.targets.web1, address: `127.0.0.1:${closedPort}` };
      policy.inventories = { prod: { file: join(dir, 'none.json'), format: 'prometheus', networks: ['192.0.2.0/24'] } };
    },
  });
  // Some series begin with the first login, failed login, refusal and failing target.
  for (const user of ['alice+web1', 'nobody+web1', 'alice+forbidden+web1', 'alice+down']) {
    await ssh(['-l', user, 'gw', 'true']);
  }
  const query = await startPrometheus(t, gateway);

  async function checkSeries(t, name, text, labels = []) {
    const missing = [];
    for (const selector of selectorsIn(text)) {
      const series = await query(selector);
      if (series.length === 0) missing.push(selector);
      missing.push(...labels.filter((label) => !series.some((found) => label in found)));
    }
    t.strictSame(missing, [], `${name}: its series and labels are served`);
  }

  t.test('every panel of the dashboard has data', async (t) => {
    for (const { title, targets } of dashboard.panels) {
      for (const { expr, legendFormat = '' } of targets) {
        const [first] = await query(expand(expr));
        const labels = captures(legendFormat, /\{\{(\w+)\}\}/g);
        t.ok(first && labels.every((label) => label in first), `${title}: it has a result that fits its legend`);
        await checkSeries(
          t,
          title,
          expr,
          captures(expr, /by \((.*?)\)/g).flatMap((list) => list.split(', ')),
        );
      }
    }
    await checkSeries(t, 'The choice of node', dashboard.templating.list.at(-1).query, ['instance']);
  });

  t.test('every alert watches what is served', async (t) => {
    for (const { alert, expr, annotations } of alerts) {
      await checkSeries(t, alert, expr, captures(annotations.summary, /\$labels\.(\w+)/g));
    }
  });
}
