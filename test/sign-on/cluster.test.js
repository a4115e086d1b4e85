// Sign-on on three nodes: what one node learns, the others act on.
import t from 'tap';
import { call, echoes, loggedNoError, startCat } from '../access/cast.js';
import { CLUSTER_PEERS } from '../cluster/cluster.js';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { startSignOnCluster } from './rig.js';
import { openSocket } from './terminal-socket.js';

const HOSTS = ['node1', 'node2', 'node3'];
const SCIM = 'urn:ietf:params:scim';

if (needs(t, ...CLUSTER_PEERS)) {
  const cluster = await startSignOnCluster(t, { sso: { refresh: '200ms' } });
  const { nodes, provider } = cluster;

  /** Resolves once each node knows the state of that person's only key. */
  function untilKeyIs(state, name) {
    const stateOn = async (node) => (await node.api('GET', `/v1/identities/${name}`)).body.keys?.[0]?.state;
    return waitFor(async () => (await Promise.all(nodes.map(stateOn))).every((seen) => seen === state), state);
  }
  async function enrol(name) {
    const person = await cluster.enrol(name, nodes[1]);
    await untilKeyIs('valid', name);
    return person;
  }
  const catsOf = (t, person) => Promise.all(HOSTS.map((host) => startCat(t, person, [host])));
  const codesOf = async (clients) => (await Promise.all(clients.map(({ exited }) => exited))).map(({ code }) => code);

  await t.test('a new key gets its link on one node, and its code on another', async (t) => {
    const client = cluster.clientOf('carol', await cluster.newKey('carol'));
    const login = client.startSsh(t, ['-l', 'login', 'node1']);
    const link = await cluster.linkIn(login);
    const { body } = await cluster.confirm(link, 'carol', cluster.browser(nodes[2]));
    login.stdin.write(`${body.code}\n`);
    t.has(await login.exited, { code: 0 });
    for (const host of HOSTS)
      t.has(await client.ssh([host, 'echo in']), { code: 0, stdout: 'in\n' }, `at once on ${host}`);
  });

  await t.test('a sign-in that begins on one node ends on another', async (t) => {
    const [first, second] = [cluster.browser(nodes[0]), cluster.browser(nodes[2])];
    const { headers } = await first.request('GET', '/sign-in');
    for (const [name, cookie] of first.cookies) second.cookies.set(name, cookie);
    await second.open(headers.location, 'dave');
    for (const [name, cookie] of second.cookies) first.cookies.set(name, cookie);
    t.has(await first.api('GET', '/v1/me'), { status: 200, body: { name: 'dave' } });
  });

  await t.test('parallel connections on all nodes share one link', async (t) => {
    const erin = await enrol('erin');
    await call(cluster, 'POST', '/v1/identities/erin/sign-out');
    await untilKeyIs('lapsed', 'erin');
    const clients = [...HOSTS, ...HOSTS, ...HOSTS, 'lb'].map((host) =>
      erin.startSsh(t, [host, 'exit 7'], { input: '' }),
    );
    const links = new Set(await Promise.all(clients.map(cluster.linkIn)));
    t.equal(links.size, 1);
    t.has(await cluster.confirm([...links][0], 'erin', cluster.browser(nodes[1])), { status: 200 });
    t.same(await codesOf(clients), Array(clients.length).fill(7));
  });

  await t.test('a lost group closes channels on every node', async (t) => {
    const [frank, grace] = await Promise.all([enrol('frank'), enrol('grace')]);
    const [lost, kept] = await Promise.all([catsOf(t, frank), catsOf(t, grace)]);
    cluster.account('frank', { groups: [] });
    t.notOk((await codesOf(lost)).includes(0));
    await t.resolves(Promise.all(kept.map((cat) => echoes(cat, 'still here'))), "and nobody else's");
  });

  await t.test('a person whom SCIM disables on one node is cut off on every node', async (t) => {
    const { token } = await call(cluster, 'POST', '/v1/tokens', { name: 'directory', role: 'scim' });
    const scim = (node, method, path, body) => node.api(method, `/scim/v2${path}`, body, { token });
    const user = {
      schemas: [`${SCIM}:schemas:core:2.0:User`],
      userName: 'heidi',
      externalId: 'sub-heidi',
      active: true,
    };
    const created = await scim(nodes[0], 'POST', '/Users', user);
    if (!t.has(created, { status: 201 })) return;
    const heidi = await enrol('heidi');
    const cats = await catsOf(t, heidi);
    const Operations = [{ op: 'Replace', path: 'active', value: 'False' }];
    const patch = { schemas: [`${SCIM}:api:messages:2.0:PatchOp`], Operations };
    if (!t.has(await scim(nodes[2], 'PATCH', `/Users/${JSON.parse(created.body).id}`, patch), { status: 200 })) return;
    t.notOk((await codesOf(cats)).includes(0));
    for (const host of HOSTS)
      t.match(await heidi.ssh([host, 'true']), { code: 255, stderr: /Permission denied/ }, host);
    t.has(await heidi.browser.api('GET', '/v1/me'), { status: 401 });
  });

  await t.test("signing out on one node ends the browser's terminal on another", async (t) => {
    const { browser } = await enrol('judy');
    const at = { url: `http://127.0.0.1:${cluster.signOn.portalPorts[2]}`, origin: cluster.portalUrl };
    const terminal = await (await openSocket(t, browser, at, { type: 'open', target: 'web1' })).works();
    await browser.api('DELETE', '/v1/me/session');
    t.equal(await terminal.reason(), 'the sign-in to the portal has ended');
  });

  await t.test('no refresh token is used twice, even when a node stops', async (t) => {
    const ivan = await enrol('ivan');
    const cat = await startCat(t, ivan, ['node1']);
    const refreshes = (more) => {
      const goal = provider.counts.refreshes + more;
      return waitFor(() => provider.counts.refreshes >= goal, `${more} more refreshes`);
    };
    await refreshes(20);
    await Promise.all([nodes[1].stop(), nodes[2].stop()]);
    await refreshes(20);
    t.equal(provider.counts.reusedRefreshTokens, 0);
    await t.resolves(echoes(cat, 'still here'));
    provider.accounts.delete('ivan');
    t.not((await cat.exited).code, 0, 'the last node still checks');
  });

  for (const gateway of nodes) loggedNoError(t, { gateway });
}
