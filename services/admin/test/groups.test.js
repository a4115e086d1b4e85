import t from 'tap';
import { newKeyLine } from '../../gateway/test/control/node.js';
import { startApi } from './api.js';

const hostKeys = [await newKeyLine()];
const target = (port, labels) => ({ address: `127.0.0.1:${port}`, hostKeys, labels });
const numbered = Array.from({ length: 101 }, (_, n) => [`vm${n}`, target(1000 + n, { aws_id: `i-${n}` })]);
const POLICY = {
  version: 1,
  users: { alice: { groups: ['ops', 'ops', 'constructor'] }, bob: { groups: ['ops'] } },
  groups: { ops: { maxSessions: 2 }, planned: { description: 'Next year, in İzmir' } },
  roles: { auditor: ['group:security'] },
  workloads: { ci: { issuer: 'https://ci.example', audience: 'gw', claims: { sub: 'main' }, groups: ['ops'] } },
  targets: {
    web1: target(22, { env: 'prod', role: 'web' }),
    db1: target(23, { env: 'prod' }),
    ...Object.fromEntries(numbered),
  },
  rules: [
    { name: 'a', who: ['group:ops'], targets: ['env=prod & role=web', 'env=prod', 'vm1'], allow: ['shell'] },
    { name: 'b', who: ['*', '!group:ops'], targets: ['env=p*'], allow: ['exec'], approval: { by: ['group:ops'] } },
  ],
};

t.test('groups and labels', async (t) => {
  const { api, setPolicy } = await startApi(t);
  await setPolicy(JSON.stringify(POLICY));
  const items = async (path) => (await api('GET', path)).body.items;

  t.strictSame(await items('/v1/groups'), [
    { name: 'constructor', members: 1, rules: 0, settings: null },
    { name: 'ops', members: 3, rules: 2, settings: { maxSessions: 2 } },
    { name: 'planned', members: 0, rules: 0, settings: { description: 'Next year, in İzmir' } },
    { name: 'security', members: 0, rules: 0, settings: null },
  ]);
  t.match(await items('/v1/groups?search=YEAR'), { length: 1, 0: { name: 'planned' } });
  t.match(await items('/v1/groups?search=IZMIR'), { length: 1, 0: { name: 'planned' } });
  const { body: first } = await api('GET', '/v1/groups/ops/members?limit=2');
  t.strictSame(
    [...first.items, ...(await items(`/v1/groups/ops/members?cursor=${first.next}`))],
    [
      { name: 'alice', kind: 'user' },
      { name: 'bob', kind: 'user' },
      { name: 'ci', kind: 'workload' },
    ],
  );
  t.equal((await api('GET', '/v1/groups?cursor=-1')).status, 400);
  t.equal((await api('GET', '/v1/groups?search=a+b+c+d+e+f+g+h+i')).status, 400);

  t.strictSame(await items('/v1/labels?limit=3'), [
    { name: 'env', value: 'prod', targets: 2, written: 2, rules: 1 },
    { name: 'role', value: 'web', targets: 1, written: 1, rules: 1 },
    { name: 'aws_id', value: 'i-0', targets: 1, written: 1, rules: 0 },
  ]);
  await api('PUT', '/v1/targets/db1', target(23, { env: 'test' }));
  t.match(await items('/v1/labels?search=ENV%3D'), { length: 2, 0: { targets: 1 }, 1: { value: 'test' } });

  const { body: setup } = await api('GET', '/v1/users/alice/ssh-config?targets=WEB1,db1,none');
  t.match(setup.targets, { length: 1, 0: { command: /alice\+alice\+web1@/ } }, 'vm1 was not asked for');
});
