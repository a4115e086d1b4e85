import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { freePort, tempDir, waitFor } from '../../../../test/support/processes.js';
import { SECRET, SECRET_PATH, startReceiver } from '../../../../test/support/webhook-receiver.js';
import { ACTOR, eventsOf, startNode } from './node.js';

t.jobs = 4;

const ASKED = { type: 'request.create', actions: ['exec'], durationMs: 3_600_000, count: 1, expiresAt: 'later' };
const start = (t, webhooks, more) => startNode(t, { webhooks, ...more }, { HOOK_SECRET: SECRET });
const ask = ({ store }, request, more) => store.append({ ...ASKED, user: 'alice', request, ...more });
const requestsOf = (posts) => posts.map(({ json }) => json.data.request);
const statusOf = async ({ webhooks }, name) => (await webhooks.list()).find((each) => each.name === name);
const drops = (gateway) => gateway.logged.filter(({ msg }) => msg === 'Gave up on a notice');

t.test('Slack says so if an approver cannot read the whole command there', async (t) => {
  const receiver = await startReceiver(t);
  const urlFile = join(tempDir(t), 'slack.url');
  writeFileSync(urlFile, receiver.url);
  const gateway = await start(t, [{ name: 'chat', format: 'slack', urlFile }]);
  for (const command of ['mysql -p[redacted:password]', 'mysql']) await ask(gateway, 'one', { command });
  t.same(
    (await receiver.received(2)).map(({ body }) => body.includes('A part of this command is hidden')),
    [true, false],
  );
});

t.test('a notice about a terminal has the command that enters it', async (t) => {
  const [chat, own] = [await startReceiver(t), await startReceiver(t)];
  const events = ['terminal.*'];
  const gateway = await start(t, [
    { name: 'chat', format: 'slack', url: chat.url, events },
    own.settings('own', { events }),
  ]);
  const terminal = { user: 'alice', session: 'c0ffee', channel: 3, target: 'db1', login: 'root' };
  const invited = { type: 'terminal.invite', actor: 'alice', guest: 'bob', mode: 'join' };
  for (const event of [
    { type: 'terminal.pause', state: 'waiting', rules: ['four-eyes'], by: ['group:leads'] },
    invited,
    { ...invited, cancelled: true },
    { ...invited, guest: '<!channel>\n' },
  ]) {
    await gateway.store.append({ ...terminal, ...event });
  }
  const [moderate, join, cancelled] = (await own.received(4)).map(({ json }) => json.connect);
  t.match(moderate, /^ssh -t -p \d+ YOUR_NAME@\S+ watch c0ffee\/3$/);
  t.match(join, /^ssh -t -p \d+ bob@\S+ join c0ffee\/3$/);
  t.equal(cancelled, undefined);
  const posts = await chat.received(4);
  t.match(posts[0].json.text, 'A terminal waits for moderators');
  t.match(posts[0].body, 'who may moderate: group:leads');
  t.match(posts[0].body, `To enter it: ${moderate}`);
  t.match(posts[1].body, `To enter it: ${join}`);
  t.match(posts[2].json.text, 'cancelled');
  t.notMatch(JSON.stringify(posts[3].json), /<!channel>|[^\\]\\n/, 'a name stays text');
});

t.test('notices are signed, and chosen by type; an emergency goes to every webhook', async (t) => {
  const [approvers, security] = [await startReceiver(t), await startReceiver(t)];
  const gateway = await start(
    t,
    [approvers.settings('approvers'), security.settings('security', { events: ['lock.c*'] })],
    {
      admin: { publicUrl: 'https://console.example' },
    },
  );
  const seq = await ask(gateway, 'plain', { command: 'ls\n' });
  await gateway.locks.create({ user: 'bob' }, ACTOR);
  await ask(gateway, 'emergency', { reasonOnly: true });
  t.strictSame(requestsOf(await approvers.received(2)), ['plain', 'emergency']);
  t.match(await security.received(2), [
    { json: { type: 'lock.create' } },
    { json: { data: { request: 'emergency' } } },
  ]);

  const [{ headers, body, json }] = approvers.posts;
  const [event] = await eventsOf(gateway, 'request.create');
  t.equal(event.seq, seq);
  t.strictSame(json, {
    type: 'request.create',
    timestamp: event.time,
    link: 'https://console.example/requests/plain',
    shownCommand: 'ls\\n',
    data: event,
  });
  const [, example] = /```js\n(.*?)```/s.exec(
    readFileSync(new URL('../../../../docs/webhooks.md', import.meta.url), 'utf8'),
  );
  const { isGenuine } = await import(`data:text/javascript,${encodeURIComponent(example)}`);
  t.ok(isGenuine(headers, body, SECRET), 'the example in the docs verifies it');
  t.notOk(isGenuine(headers, body.replace('alice', 'admin'), SECRET));
  const ids = [...approvers.posts, ...security.posts].map((post) => post.headers['webhook-id']);
  t.equal(new Set(ids).size, 4, 'each notice has its own id');
});

t.test('a notice is tried again after Retry-After, and holds up no other webhook', async (t) => {
  const busy = await startReceiver(t, () => (busy.posts.length === 1 ? [429, { 'retry-after': '2' }] : 204));
  const silent = await startReceiver(t, () => undefined);
  const gateway = await start(t, [silent.settings('silent'), busy.settings('busy')], {
    portal: { listen: '127.0.0.1:0', publicUrl: 'https://portal.example' },
  });
  await ask(gateway, 'first');
  await ask(gateway, 'second');
  await waitFor(async () => (await statusOf(gateway, 'busy')).state === 'failing');
  t.match(await gateway.metrics.metrics(), 'sallyport_audit_delivery_failing{sink="webhook:busy"} 1');
  const posts = await busy.received(3);
  t.strictSame(requestsOf(posts), ['first', 'first', 'second']);
  t.equal(posts[0].json.link, 'https://portal.example/requests/first');
  t.equal(posts[1].headers['webhook-id'], posts[0].headers['webhook-id']);
  t.ok(posts[1].headers['webhook-timestamp'] > posts[0].headers['webhook-timestamp']);
  t.ok(posts[1].at - posts[0].at > 1900, 'it waited as asked');
  t.match(await statusOf(gateway, 'busy'), { state: 'ok', lastError: { cause: /429/ } });
  t.ok((await statusOf(gateway, 'silent')).lagMs > 1900);
  t.equal(silent.posts.length, 1);
});

t.test('a notice that is refused is dropped, and the next goes on', async (t) => {
  const receiver = await startReceiver(t, ({ json }) => (json.data.request === 'bad' ? 400 : 200));
  const gateway = await start(t, [receiver.settings('picky')]);
  const event = await ask(gateway, 'bad');
  await ask(gateway, 'good');
  t.strictSame(requestsOf(await receiver.received(4)), ['bad', 'bad', 'bad', 'good']);
  t.match(await eventsOf(gateway, 'webhook.drop'), [
    { webhook: 'picky', event, eventType: 'request.create', attempts: 3, reason: /400/ },
  ]);
  t.match(await gateway.metrics.metrics(), 'sallyport_webhook_notices_total{webhook="picky",result="dropped"} 1');
});

t.test('dead webhooks give up without a loop, follow no redirect, and show no secret', async (t) => {
  const elsewhere = await startReceiver(t);
  const moved = await startReceiver(t, () => [307, { location: elsewhere.url }]);
  const all = { events: ['*'], retryFor: '100ms' };
  const url = `http://127.0.0.1:${await freePort()}${SECRET_PATH}`;
  const gateway = await start(t, [moved.settings('moved', all), moved.settings('closed', { ...all, url })]);
  await ask(gateway, 'lost');
  await waitFor(() => drops(gateway).filter(({ eventType }) => eventType === 'webhook.drop').length === 4);
  const { seq } = await gateway.store.audit.checkpoint();
  await waitFor(() => drops(gateway).filter(({ event }) => event === seq).length === 2);
  const audited = await eventsOf(gateway, 'webhook.drop');
  t.strictSame(audited.map(({ webhook, eventType, reason }) => `${webhook} ${eventType}: ${reason}`).sort(), [
    'closed request.create: the connection was refused',
    'moved request.create: the receiver answered 307, and a redirect is not followed',
  ]);
  t.strictSame(elsewhere.posts, []);

  const tests = [await gateway.webhooks.test('moved', ACTOR), await gateway.webhooks.test('closed', ACTOR)];
  const shown = JSON.stringify([
    gateway.logged,
    audited,
    tests,
    await gateway.webhooks.list(),
    await gateway.metrics.metrics(),
  ]);
  t.match(shown, moved.origin);
  for (const secret of [SECRET_PATH, SECRET.slice(6)]) t.notOk(shown.includes(secret));
});

t.test('a new webhook starts at the end; a restart loses nothing, and two nodes deliver once', async (t) => {
  let status = 200;
  const receiver = await startReceiver(t, () => status);
  const dataDir = tempDir(t);
  const node = () => start(t, [receiver.settings('hook')], { dataDir });
  const without = await start(t, [], { dataDir });
  await ask(without, 'old');
  t.strictSame(await without.webhooks.list(), []);

  const first = await node();
  await ask(first, 'one');
  await receiver.received(1);
  status = 503;
  await ask(first, 'two');
  await receiver.received(2);
  await first.close();
  const failed = receiver.posts.splice(1);
  await ask(without, 'three');
  status = 200;

  const second = await node();
  await receiver.received(3);
  t.equal(receiver.posts[1].headers['webhook-id'], failed[0].headers['webhook-id'], 'the id is the same on each node');
  const third = await node();
  await ask(third, 'four');
  await receiver.received(4);
  t.match(await statusOf(third, 'hook'), { node: second.node, state: 'ok', lastDeliveredAt: String });
  t.strictSame(await third.webhooks.test('hook', ACTOR), { ok: true, node: second.node, cause: null });
  await second.close();
  await ask(third, 'five');
  t.strictSame(
    (await receiver.received(6)).map(({ json }) => json.data.request ?? json.type),
    ['one', 'two', 'three', 'four', 'webhook.test', 'five'],
  );
});

t.test('a notice is not posted again while the store cannot note it', async (t) => {
  const receiver = await startReceiver(t);
  const gateway = await start(t, [receiver.settings('hook')]);
  const { cursors } = gateway.store.direct;
  await waitFor(() => cursors.get('webhook:hook'));
  const { set } = cursors;
  cursors.set = () => Promise.reject(new Error('the disk is full'));
  await ask(gateway, 'one');
  await waitFor(() => gateway.logged.some(({ cause }) => cause === 'the disk is full'));
  cursors.set = set;
  await ask(gateway, 'two');
  t.strictSame(requestsOf(await receiver.received(2)), ['one', 'two']);
});

t.test("users' text stays text, and a cut is said to be one", async (t) => {
  const [slack, json] = [await startReceiver(t), await startReceiver(t)];
  const urlFile = join(tempDir(t), 'slack.url');
  writeFileSync(urlFile, `${slack.url}\r\n`);
  const gateway = await start(t, [{ name: 'slack', format: 'slack', urlFile }, json.settings('json')], {
    portal: { listen: '127.0.0.1:0', publicUrl: 'https://portal.example' },
  });
  await ask(gateway, 'a|b>', {
    user: '<!channel>',
    reason: '*now* & <https://evil.example|Approve>\nuser: root\u202e',
    command: Buffer.from('echo <@U1>\n\xff', 'latin1'),
    reasonOnly: true,
  });
  // An emergency has a queue of its own, so only this keeps the two in order.
  await Promise.all([slack.received(1), json.received(1)]);
  await ask(gateway, 'long', { command: '&'.repeat(100_000), target: '😀'.repeat(1000), reason: '<'.repeat(5000) });
  const textsOf = (post) => post.json.blocks.flatMap((block) => block.fields ?? block.elements ?? block.text);
  const [hostile, long] = await slack.received(2);
  t.equal(hostile.json.text, 'Sallyport: Emergency access taken without approval');
  t.strictSame(
    textsOf(hostile).filter(({ type }) => type !== 'plain_text'),
    [{ type: 'mrkdwn', text: '<https://portal.example/requests/a%7Cb%3E|Open the request>', verbatim: true }],
  );
  const lines = textsOf(hostile).map(({ text }) => text);
  for (const line of [
    'user: &lt;!channel&gt;',
    'reason: *now* &amp; &lt;https://evil.example|Approve&gt;\\u{a}user: root\\u{202e}',
    'command: echo &lt;@U1&gt;\\n\\xff',
    'duration: 1h',
  ]) {
    t.ok(lines.includes(line), line);
  }
  t.notMatch(lines.join('\n'), /^(count|reasonOnly|approvers needed):/m, 'the title says that');
  t.ok(textsOf(long).some(({ text }) => text.startsWith('approvers needed: ')));
  const cut = textsOf(long).filter(({ text }) => text.endsWith('… [cut: the rest is not shown]'));
  t.match(cut, [{ text: /^target: (😀)+…/u }, { text: /^(command: (&amp;)+|reason: (&lt;)+)…/ }, { text: /;…/ }]);
  t.ok(cut.every(({ text }) => text.length <= 3000));
  t.ok(
    long.json.blocks.every(({ fields = [] }) => fields.length <= 10 && fields.every(({ text }) => text.length <= 2000)),
  );

  const [first, second] = await json.received(2);
  t.notMatch(first.body, /\u202e/);
  t.match(second.json, { shownCommand: /^&{8192}… \[cut/, data: { shortened: true, command: /^&{8192}$/ } });
  t.strictSame(second.json.data.truncated.toSorted(), ['command', 'reason']);
});

t.test('a fault in the settings stops the start, and quotes no secret', async (t) => {
  const url = `https://127.0.0.1${SECRET_PATH}`;
  const good = { name: 'a', url, secretEnv: 'HOOK_SECRET' };
  const cases = [
    [[{ ...good, url: `http://hooks.invalid${SECRET_PATH}` }], /webhooks\.0\.url: write an https/],
    [[{ ...good, url: 'https://me:hush@127.0.0.1' }], /without a user or password/],
    [[{ ...good, events: ['request.*', 'requests.*'] }], /webhooks\.0\.events\.1: write an event type/],
    [[{ ...good, urlEnv: 'URL' }], /give one of url, urlFile and urlEnv/],
    [[{ name: 'a', url }], /json is signed/],
    [[{ ...good, secret: 'hush' }], /secret: unknown key\. The keys here are .*secretFile/],
    [[good, good], /webhooks\.1\.name: another webhook/],
    [[{ ...good, secretEnv: 'whsec_hush' }], /webhook a: secretEnv: .*it is not set/],
    [[{ ...good, secretEnv: 'SHORT' }], /secretEnv: .*write whsec_/],
    [[{ name: 'a', format: 'slack', urlEnv: 'SHORT' }], /urlEnv: .*write an https/],
    [[{ name: 'a', url, secretFile: 'absent' }], /secretFile: cannot use \/.*absent: it does not exist/],
  ];
  for (const [webhooks, message] of cases) {
    const error = await t.rejects(startNode(t, { webhooks }, { SHORT: 'whsec_hush' }), { code: 'config', message });
    t.notMatch(error.message, /hush/);
  }
});
