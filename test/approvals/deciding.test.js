// Who may decide, and the limits on requests.
import t from 'tap';
import { loggedNoError } from '../access/cast.js';
import { needs } from '../support/peers.js';
import { SECRET, startReceiver } from '../support/webhook-receiver.js';
import { LEADS, PEERS, startCast } from './cast.js';

if (needs(t, ...PEERS)) {
  // It never answers a notice of a lock.
  const receiver = await startReceiver(t, ({ json }) => (json.type === 'lock.create' ? undefined : 200));
  const config = { requests: { pendingPerUser: 2 }, webhooks: [receiver.settings('locks', { events: ['lock.*'] })] };
  const cast = await startCast(t, { config, env: { HOOK_SECRET: SECRET } });
  const { alice, bob, carol, dan, gateway, rule } = cast;
  const ask = (who, ...more) => who.json('request', 'web1', ...more, '--reason', 'a test');
  const refusal = async (who, ...words) => (await who.ssh(['gw', ...words])).stderr;

  await t.test('no token, no outsider and not the asker', async (t) => {
    await cast.use([rule('prod', { who: ['*'] })]);
    const { id } = await ask(bob);
    t.match(await refusal(bob, 'approve', id), 'Nobody decides their own request');
    t.match(await refusal(dan, 'approve', id), 'You do not approve under rule prod');
    t.match(await refusal(dan, 'end', id), 'There is no request');
    t.same((await dan.json('requests')).items, []);
    const made = await gateway.api('POST', '/v1/tokens', { name: 'carol', role: 'admin' });
    for (const token of [gateway.token, made.body.token]) {
      for (const verb of ['approve', 'deny']) {
        t.match(await gateway.api('POST', `/v1/requests/${id}/${verb}`, {}, { token }), {
          status: 403,
          body: { detail: /Only people/ },
        });
      }
    }
    t.match((await carol.json('requests')).items, [{ id, state: 'pending', can: { approve: true } }]);
    const own = await cast.grant('web1');
    t.equal(own.state, 'active');
    t.match(await refusal(alice, 'approve', id), 'You do not approve', 'a grant gives no right to approve');
  });

  await t.test('`count` takes different people, each checked when they decide', async (t) => {
    const rules = [rule('prod', { approval: { ...LEADS, count: 2 } })];
    await cast.use(rules);
    const { id } = await ask(alice);
    t.match(await bob.json('approve', id, '--for', '10m'), { state: 'pending' });
    t.match(await refusal(bob, 'approve', id), 'It needs someone else too');
    t.equal((await alice.ssh(['proxied', 'true'])).code, 255);
    await cast.change(rules, ({ users }) => ([users.carol.groups, users.dan.groups] = [[], ['leads']]));
    t.match(await refusal(carol, 'approve', id), 'You do not approve');
    t.match(await dan.json('approve', id), { state: 'active', durationMs: 600_000 }, 'the shortest time holds');
    t.equal((await alice.ssh(['proxied', 'true'])).code, 0);
  });

  await t.test('an approver who comes back under another name counts once', async (t) => {
    const rules = [rule('prod', { approval: { ...LEADS, count: 2 } })];
    await cast.use(rules);
    const { id } = await ask(alice);
    await bob.json('approve', id);
    await cast.change(rules, ({ users }) => ((users.robert = users.bob), delete users.bob));
    t.match(await cast.clientOf('robert', bob.key).json('approve', id), { state: 'pending', approvals: { length: 1 } });
  });

  await t.test('nothing makes a grant wider or longer', async (t) => {
    await cast.use([rule('prod')]);
    t.match(await refusal(alice, 'request web1 --for 2h --reason x'), 'Rule prod grants at most 1h');
    const { id } = await ask(alice, '--for', '10m', '--action', 'exec');
    t.match(await refusal(bob, 'approve', id, '--for', '20m'), 'can only shorten');
    await bob.json('approve', id);
    for (const time of ['1h', '999999999999d'])
      t.match(await refusal(alice, 'end', id, '--in', time), 'can only be shortened');
    t.match(await refusal(carol, 'deny', id), 'granted already, by bob');
    await cast.change([rule('prod', { approval: { ...LEADS, count: 2 } })]);
    t.equal((await alice.ssh(['proxied', 'true'])).code, 255, 'a rule that asks for more voids it');
  });

  await t.test('a grant does not pass to a later user of that name', async (t) => {
    await cast.use([rule('prod')]);
    const { id } = await cast.grant('web1');
    await cast.change([rule('prod')], ({ users }) => delete users.alice);
    await cast.change([rule('prod')]);
    t.equal((await alice.ssh(['proxied', 'true'])).code, 255);
    t.same((await alice.json('requests')).items, []);
    t.match((await gateway.api('GET', `/v1/requests/${id}`)).body, { state: 'ended', endReason: 'its holder is gone' });
  });

  await t.test('equal requests fold, their number is limited, and an emergency still gets through', async (t) => {
    await cast.use([rule('glass', { approval: { reasonOnly: true, for: '15m' } }), rule('prod')]);
    const [first, again] = await Promise.all([ask(alice), ask(alice)]);
    t.match(again, { id: first.id, rule: 'prod' }, 'self-elevation is never the default');
    await ask(alice, '--for', '5m');
    t.match(await refusal(alice, 'request web1 --for 6m --reason x'), 'You have 2 pending requests');
    t.equal((await ask(dan)).state, 'pending', 'others are not held up');
    await gateway.api('POST', '/v1/locks', { user: 'mallory' });
    await receiver.received(1);
    const glass = await alice.json('request web1 --rule glass --reason site down');
    t.match(glass, { state: 'active', reasonOnly: true, durationMs: 900_000 });
    t.equal((await alice.ssh(['proxied', 'true'])).code, 0);
    const [, { json }] = await receiver.received(2);
    t.match(
      JSON.stringify(json),
      /request\.create.*site down/,
      'a webhook that asks for other events is told, past its queue',
    );
  });

  await t.test('bad input names its cause', async (t) => {
    await cast.use([rule('prod')]);
    const causes = {
      'request web1': 'say why you need it',
      'request --reason x': 'write: request TARGET',
      'request web9 --reason x': 'No rule lets you ask for access to web9',
      'request web1 --login nobody-else --reason x': 'No rule lets you ask',
      'request web1 --for soon --reason x': '--for takes a duration',
      'request web1 --action fly --reason x': '--action takes shell',
      'request db:port --reason x': 'HOST:PORT',
      [`request web1 --reason ${'x'.repeat(1001)}`]: 'A reason takes 1 to 1000 characters',
      'approve nothing': 'There is no request nothing',
    };
    for (const [line, cause] of Object.entries(causes)) t.match(await refusal(alice, line), cause);
    await alice.json('request web1 --reason a\x1b[2J\nabc123  active\u202e');
    t.match((await bob.ssh(['gw', 'requests'])).stdout, '  reason:  a\\x1b[2J abc123  active\\u202e\n');
  });

  loggedNoError(t, cast);

  await t.test('a request that nobody decides expires, and its terminal is told', async (t) => {
    const brief = await startCast(t, { config: { requests: { pendingTime: '1s' } } });
    await brief.use([brief.rule('prod')]);
    const { stderr } = await brief.alice.ssh(['gw', 'request web1 --wait --reason x']);
    const [, id] = /The request (\w+) has ended: nobody decided it in time/.exec(stderr);
    t.match((await brief.bob.ssh(['gw', 'approve', id])).stderr, 'has ended');
    t.match(await brief.gateway.audit({ type: 'request.end' }), [{ request: id }]);
  });
}
