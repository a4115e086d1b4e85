// The jobs in docs/ci.md, run as they are written. Only `ssh` is told where gw.example is.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { parse } from 'yaml';
import { startIssuer } from '../support/issuer.js';
import { findProgram, needs } from '../support/peers.js';
import { run } from '../support/processes.js';
import { PEERS, startCast } from './cast.js';

const page = readFileSync(new URL('../../docs/ci.md', import.meta.url), 'utf8');
const blocks = (language) =>
  Array.from(page.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs')), ([, text]) => parse(text));

if (needs(t, ...PEERS, 'curl', 'jq')) {
  const [cast, issuer] = await Promise.all([startCast(t), startIssuer(t)]);
  const { gateway, sshd, dir } = cast;
  const [github, gitlab] = blocks('yaml').map(({ workloads }) => workloads['deploy-job']);
  const [workflow, pipeline] = blocks('yml');
  const script = (path, text) => writeFileSync(path, `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  mkdirSync(join(dir, 'bin'));
  script(
    join(dir, 'bin/ssh'),
    `exec ${findProgram('ssh')} -F none -o BatchMode=yes -o HostName=127.0.0.1 -p ${gateway.sshPort} "$@"`,
  );
  script(join(sshd.home, 'deploy.sh'), 'echo deployed');

  async function runJob(workload, steps, env) {
    await cast.use([cast.rule('deploy', { who: ['group:ci'], approval: undefined })], {
      workloads: { 'deploy-job': { ...workload, issuer: issuer.url } },
    });
    const SALLYPORT_KNOWN_HOSTS = (await cast.alice.json('known-hosts')).knownHosts;
    const all = { PATH: `${join(dir, 'bin')}:${process.env.PATH}`, TMPDIR: dir, SALLYPORT_KNOWN_HOSTS, ...env };
    return run('bash', ['-eo', 'pipefail', '-c', steps], { env: all });
  }

  await t.test('GitHub Actions', async (t) => {
    issuer.answer = (path) => {
      const aud = new URL(path, issuer.url).searchParams.get('audience');
      return aud ? [200, { value: issuer.token({ aud, ...github.claims }) }] : undefined;
    };
    const env = {
      ACTIONS_ID_TOKEN_REQUEST_URL: `${issuer.url}/token?api-version=2.0`,
      ACTIONS_ID_TOKEN_REQUEST_TOKEN: 'x',
    };
    t.match(await runJob(github, workflow.jobs.deploy.steps[0].run, env), { code: 0, stdout: /deployed\n$/ });
  });

  await t.test('GitLab CI', async (t) => {
    const [[name, { aud }]] = Object.entries(pipeline.deploy.id_tokens);
    const env = { [name]: issuer.token({ aud, ...gitlab.claims }) };
    t.match(await runJob(gitlab, pipeline.deploy.script[0], env), { code: 0, stdout: /deployed\n$/ });
  });
}
