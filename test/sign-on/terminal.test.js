// The portal's terminal as the node sees it: who may open one, what ends it, and pages that misbehave.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { TOTP } from 'otpauth';
import t from 'tap';
import { TERMINAL_LIMITS } from '../../services/admin/src/portal/terminal/limits.ts';
import { call, loggedNoError, startMockTarget, withPolicy } from '../access/cast.js';
import { startGateway } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { freePort, waitFor } from '../support/processes.js';
import { startSignOn } from './rig.js';
import { cookieOf, openSocket, SIZE, TERMINAL_ROUTE } from './terminal-socket.js';

const WEB1 = { type: 'open', target: 'web1' };
const WINDOW_BYTES = 256 * 1024;
const ELSEWHERE = { 'x-forwarded-for': '192.0.2.7' };

if (needs(t, 'openssh-client', 'openssh-server')) {
  const config = { portal: { proxyFrom: ['127.0.0.1'] }, ssh: { banner: 'For staff only.' } };
  const offListen = `127.0.0.1:${await freePort()}`;
  const [scene, off] = await Promise.all([
    startSignOn(t, { config }),
    startGateway(t, { config: { workers: 1, portal: { listen: offListen, terminal: false } } }),
  ]);
  const { gateway, portalUrl, dir } = scene;
  const open = (t, browser, first, more) => openSocket(t, browser, { url: portalUrl, ...more }, first);
  const shell = async (t, browser, more) => (await open(t, browser, WEB1, more)).works();
  const refusal = async (t, browser, more) => (await open(t, browser, WEB1, more)).reason();
  const withKeyOptions = (options) =>
    scene.setPolicy(({ users }) => void (users.alice.keys = [`${options} ${scene.key.publicLine}`]));

  async function byLink(client = scene) {
    const browser = scene.browser();
    await browser.open((await client.ssh(['gw', 'web'])).stdout.trim());
    return browser;
  }
  async function byProvider(name, claims) {
    scene.account(name, claims);
    const browser = scene.browser();
    await browser.signIn(name);
    return browser;
  }

  /** Gives the status of an upgrade, and the socket if it succeeded. */
  async function upgrade(t, browser, headers, url = portalUrl) {
    const all = {
      connection: 'upgrade',
      upgrade: 'websocket',
      'sec-websocket-version': '13',
      'sec-websocket-key': randomBytes(16).toString('base64'),
      'sec-websocket-extensions': 'permessage-deflate',
      cookie: cookieOf(browser),
      origin: url,
      ...headers,
    };
    const given = Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
    const outgoing = request(url + TERMINAL_ROUTE, { headers: given, agent: false }).end();
    const [response, socket] = await Promise.race([once(outgoing, 'upgrade'), once(outgoing, 'response')]);
    t.teardown(() => (socket ?? response).destroy());
    return { status: response.statusCode, headers: response.headers, socket };
  }

  const [alice, carol] = [await byLink(), await byProvider('carol')];
  // These two take seconds, so they run beside the other tests.
  const silent = await open(t, await byProvider('silent'));
  const stalled = await shell(t, await byProvider('stalled')).then((terminal) => {
    const done = join(dir, 'done');
    terminal.acks = false;
    terminal.type(`head -c 20000000 /dev/zero; touch ${done}; echo fini''shed\n`);
    return { terminal, before: terminal.outputBytes, done };
  });

  await t.test("the upgrade needs the cookie and exactly the portal's origin", async (t) => {
    const { port } = new URL(portalUrl);
    const others = [gateway.url, `https://127.0.0.1:${port}`, `http://localhost:${port}`, `${portalUrl}/`];
    for (const origin of [undefined, 'null', '', ...others]) {
      t.has(await upgrade(t, alice, { origin }), { status: 403 }, `${origin}`);
    }
    t.has(await upgrade(t, alice, { 'sec-fetch-site': 'same-site' }), { status: 403 });
    t.has(await upgrade(t, alice, { cookie: undefined }), { status: 401 });
    t.has(await upgrade(t, alice, { cookie: 'sallyport-portal=x' }), { status: 401 });
    const { status, headers } = await upgrade(t, alice);
    t.same([status, headers['sec-websocket-extensions']], [101, undefined], 'its own is let in, without compression');
    t.has(await upgrade(t, alice, { upgrade: 'h2c' }), { status: 200 }, 'another upgrade is a plain request');
  });

  await t.test('an upgrade behind another request, or with a body, is a plain request', async (t) => {
    const head = (more) => `GET ${TERMINAL_ROUTE} HTTP/1.1\r\nhost: portal\r\n${more}\r\n`;
    const socket = connect(new URL(portalUrl).port, '127.0.0.1').setEncoding('utf8');
    t.teardown(() => socket.destroy());
    let answers = '';
    socket.on('data', (text) => (answers += text));
    socket.write(head('') + head('connection: upgrade\r\nupgrade: websocket\r\n'));
    await waitFor(() => answers.match(/HTTP\/1.1 401/g)?.length === 2, 'both answers');
    for (const body of [{ 'content-length': '1' }, { 'transfer-encoding': 'chunked' }]) {
      t.has(await upgrade(t, alice, body), { status: 200 });
    }
  });

  await t.test('the list of terminals is refused where a login would be', async (t) => {
    t.teardown(() => scene.setPolicy());
    const list = async (more) =>
      (await fetch(`${portalUrl}/v1/me/terminals`, { headers: { cookie: cookieOf(alice), ...more } })).json();
    t.same((await list(ELSEWHERE)).items, []);
    const { id } = await call(scene, 'POST', '/v1/locks', { network: '192.0.2.7' });
    t.match(await list(ELSEWHERE), { status: 403, detail: /is locked/ });
    await call(scene, 'DELETE', `/v1/locks/${id}`);
    await withKeyOptions('from="127.0.0.1"');
    t.match(await list(ELSEWHERE), { status: 403, detail: /may not be used from 192.0.2.7/ });
    t.same((await list()).items, []);
  });

  await t.test("the audit has a session from the browser's address, with the key behind it", async (t) => {
    const eventOf = await scene.fromNow();
    const terminal = await shell(t, alice, { headers: ELSEWHERE });
    t.has(await terminal.next('banner'), { text: 'For staff only.\r\n' });
    const from = { user: 'alice', method: 'portal', source: /^192\.0\.2\.7:/ };
    t.match(await eventOf('session.start'), { ...from, client: 'SSH-2.0-Sallyport_portal' });
    t.match(await eventOf('auth.success'), { ...from, mfa: false, fingerprint: /^SHA256:/ });
    terminal.type('kill -KILL $$\n');
    t.same(await terminal.next('closed'), { type: 'closed', signal: 'KILL' });
    t.ok(await eventOf('session.end'));
  });

  await t.test("a rule's sources and a key's options hold for the browser", async (t) => {
    t.teardown(() => scene.setPolicy());
    await scene.setPolicy(({ rules }) => void (rules[0].sources = ['127.0.0.0/8']));
    await shell(t, alice);
    t.match(await refusal(t, alice, { headers: ELSEWHERE }), /access denied/);

    await withKeyOptions('from="127.0.0.1"');
    const running = await shell(t, alice);
    t.match(await refusal(t, alice, { headers: ELSEWHERE }), 'the key may not be used from 192.0.2.7');

    await withKeyOptions('no-pty');
    t.match(await running.reason(), /the key no longer permits this/);
    const refused = await open(t, alice, WEB1);
    t.match(await refused.reason(), /refused a terminal/);
    t.match(refused.unread.findLast(({ type }) => type === 'banner').text, /key does not permit/);
  });

  await t.test('it ends with the key, the certificate or the lease behind the sign-in', async (t) => {
    const erin = await scene.enrol('erin');
    const leased = await shell(t, await byLink(erin));
    await erin.browser.api('DELETE', `/v1/me/keys?fingerprint=${encodeURIComponent(erin.key.fingerprint)}`);
    t.match(await leased.reason(), /the key is no longer accepted/);

    const key = await scene.newKey('certified');
    const issued = await call(scene, 'POST', '/v1/certificates', { user: 'alice', key: key.publicLine });
    writeFileSync(`${key.file}-cert.pub`, issued.certificate);
    const certified = await shell(t, await byLink(scene.clientOf('alice', key)));
    await call(scene, 'DELETE', `/v1/certificates/${issued.serial}`);
    t.match(await certified.reason(), /the key is no longer accepted/);
  });

  await t.test('it ends when the password behind the sign-in is changed', async (t) => {
    await withPolicy(t, scene, ({ users }) => void (users.alice.password = true));
    const [password, next] = [randomBytes(16).toString('hex'), randomBytes(16).toString('hex')];
    await call(scene, 'PUT', '/v1/users/alice/password', { password });
    const client = await scene.client(t, 'alice', { auth: [{ password }] });
    const terminal = await shell(t, await byLink({ ssh: () => client.exec('web') }));
    await call(scene, 'PUT', '/v1/users/alice/password', { password: next });
    t.equal(await terminal.reason(), 'the password was changed or removed');
  });

  await t.test("a target's question is put to the page, and the target cannot speak as the gateway", async (t) => {
    const password = randomBytes(16).toString('hex');
    const { entry } = await startMockTarget(t, {
      auth: { password: (given) => (given.password === password ? 'accept' : 'reject') },
      onChannel(open) {
        const channel = open.accept();
        channel.stream({ onRequest: ({ reply }) => reply(true) }).once('data', () => {
          channel.notify('terminal-status@sallyport', Buffer.from('{}'));
          channel.send(Buffer.from('inside'));
          channel.send(Buffer.from(`sallyport: ${' '.repeat(20_000)}x`), true);
          channel.close();
        });
      },
    });
    await withPolicy(t, scene, ({ targets }) => void (targets.device = { ...entry, credential: 'ask' }));
    const terminal = await open(t, carol, { type: 'open', target: 'device' });
    t.match(await terminal.next('question'), { prompts: [{ text: /password/i, echo: false }] });
    terminal.send({ type: 'answers', answers: [password] });
    await terminal.next('ready');
    terminal.type('x');
    await terminal.shows(/inside/);
    t.ok((await terminal.reason()).length < 100, 'nor is a long line of its own taken for a reason');
    t.notOk(terminal.unread.some(({ type }) => type === 'status'));
  });

  await t.test('a lock on the user, the key or the source ends it', async (t) => {
    const frank = await scene.enrol('frank');
    for (const subject of [{ network: '192.0.2.7' }, { key: frank.key.fingerprint }, { user: 'frank' }]) {
      const terminal = await shell(t, await byLink(frank), { headers: ELSEWHERE });
      const { id } = await call(scene, 'POST', '/v1/locks', subject);
      t.match(await terminal.reason(), /is locked/, Object.keys(subject)[0]);
      await call(scene, 'DELETE', `/v1/locks/${id}`);
    }
  });

  await t.test('signing out ends the terminals of that browser alone, also one that is asked for a code', async (t) => {
    const [leaving, staying] = [await byProvider('gina'), await byProvider('gina')];
    const [ended, kept] = [await shell(t, leaving), await shell(t, staying)];
    await call(scene, 'POST', '/v1/users/alice/totp', {});
    t.teardown(() => call(scene, 'DELETE', '/v1/users/alice/totp').then(() => scene.setPolicy()));
    const asked = await byLink();
    await scene.setPolicy(({ rules }) => void rules.push({ ...rules[0], name: 'more', who: ['alice'], mfa: true }));
    const waiting = await open(t, asked, WEB1);
    await waiting.next('question');
    for (const browser of [leaving, asked]) await browser.api('DELETE', '/v1/me/session');
    for (const terminal of [ended, waiting]) t.equal(await terminal.reason(), 'the sign-in to the portal has ended');
    await gateway.waitForEvent({ type: 'auth.failure' }, ({ reason }) => reason === 'no one-time code was given');
    kept.type("echo sti''ll\n");
    t.ok(await kept.shows(/still/));
  });

  await t.test('a sign-in at the provider is no one-time code, and each terminal needs a new one', async (t) => {
    t.teardown(() => scene.setPolicy());
    const hana = await byProvider('hana', { groups: [] });
    const onlyWithCode = (rule) => ({ ...rule, name: 'with-code', who: ['hana'], mfa: true });
    await scene.setPolicy(({ rules }) => void rules.push(onlyWithCode(rules[0])));
    t.match(await refusal(t, hana), /access denied/, 'a rule that needs a code stays shut');
    await scene.setPolicy((policy) => void (policy.groups = { secure: { mfa: true } }));
    scene.account('hana', { groups: ['ops', 'secure'] });
    await hana.signIn('hana');
    t.match(await refusal(t, hana), 'the policy requires a one-time code, and none is enrolled');

    const { secret } = (await hana.api('POST', '/v1/me/totp')).body;
    const totp = new TOTP({ secret });
    await hana.api('PUT', '/v1/me/totp', { secret, code: totp.generate() });
    const code = totp.generate({ timestamp: Date.now() + 30_000 });
    const eventOf = await scene.fromNow();
    const first = await open(t, hana, WEB1);
    t.match(await first.next('question'), { prompts: [{ text: 'One-time code: ', echo: false }] });
    first.send({ type: 'answers', answers: [code] });
    await first.works();
    t.has(await eventOf('auth.success'), { user: 'hana', mfa: true });

    const second = await open(t, hana, WEB1, { headers: { 'x-forwarded-for': '192.0.2.8' } });
    second.socket.addEventListener('message', ({ data }) => {
      if (data.includes('"question"')) second.send({ type: 'answers', answers: [code] });
    });
    t.match(await second.reason(), /too many (wrong one-time codes|authentication failures)/);
    t.has(await eventOf('auth.failure'), { user: 'hana', reason: 'wrong or used one-time code' });
  });

  await t.test("maxSessions counts it, and a person's WebSockets are limited", async (t) => {
    t.teardown(() => scene.setPolicy());
    const ivan = await byProvider('ivan');
    await scene.setPolicy((policy) => void (policy.defaults = { maxSessions: 1 }));
    await shell(t, ivan);
    t.match(await refusal(t, ivan), /may have 1 sessions/);
    // These are told to close, and do not.
    for (let count = 1; count < TERMINAL_LIMITS.perPerson; count++) {
      const { socket } = await upgrade(t, ivan);
      socket.write(Buffer.of(0x82, 0x80, 0, 0, 0, 0));
      await once(socket, 'data');
    }
    t.match(await refusal(t, ivan), `may have ${TERMINAL_LIMITS.perPerson} terminals`);
    t.ok(await shell(t, carol), 'others are served');
  });

  await t.test('a page that acknowledges nothing gets one window, and holds the target back', async (t) => {
    const { terminal, before, done } = stalled;
    await waitFor(() => terminal.outputBytes > WINDOW_BYTES * 0.8);
    // By then the flood has had two periods.
    for (let pings = 0; pings < 2; pings++) await terminal.next('ping');
    const unacknowledged = terminal.outputBytes - before;
    t.ok(unacknowledged <= WINDOW_BYTES, `${unacknowledged} bytes`);
    t.notOk(existsSync(done));
    terminal.acks = true;
    terminal.send({ type: 'ack', bytes: unacknowledged });
    await terminal.shows(/finished/);
    t.ok(terminal.outputBytes > 20_000_000);
  });

  await t.test('input is taken only as the target takes it', async (t) => {
    const terminal = await shell(t, carol);
    terminal.type("stty raw -echo; echo dea''f; exec sleep 600\n");
    await terminal.shows(/deaf/);
    const piece = Buffer.alloc(64 * 1024, 'x');
    for (let sent = 0; sent < 32 * 2 ** 20; sent += piece.length) terminal.type(piece);
    t.match(await terminal.reason(), /more than 262144 bytes that the target has not taken/);
  });

  await t.test('a bad message ends the terminal in words', async (t) => {
    const cases = [
      ['{', /not JSON/],
      ['null', /not valid/],
      [{ type: 'exec' }, /not valid/],
      [{ ...WEB1, cols: 0, rows: 24 }, /cols/],
      [{ ...WEB1, ...SIZE, target: 'root+web1' }, /name of a target/],
      [{ type: 'enter', mode: 'watch', id: '1; web', ...SIZE }, /terminal's id/],
      [{ type: 'enter', mode: 'web', id: '1', ...SIZE }, /mode/],
      [{ type: 'answers', answers: ['1'] }, /fit no question/],
      [Buffer.of(0, 65), /not open yet/],
      [Buffer.of(), /empty/],
      [Buffer.of(9, 65), /lane 9/],
    ];
    for (const [message, reason] of cases) {
      const terminal = await open(t, carol);
      terminal.socket.send(message.type ? JSON.stringify(message) : message);
      t.match(await terminal.reason(), reason);
    }
    for (const [message, reason] of [
      [{ ...WEB1, ...SIZE }, /one terminal/],
      [{ type: 'ack', bytes: WINDOW_BYTES }, /more output than it got/],
    ]) {
      const terminal = await open(t, carol, WEB1);
      const { session } = await terminal.next('ready');
      terminal.send(message);
      t.match(await terminal.reason(), reason);
      await gateway.waitForEvent({ type: 'session.end', session });
    }
  });

  await t.test('a bad frame closes the WebSocket with its status', async (t) => {
    const mask = [0, 0, 0, 0];
    const frames = {
      'not masked': [[0x81, 1, 65], 1002],
      compressed: [[0xc1, 0x81, ...mask, 65], 1002],
      'not UTF-8': [[0x81, 0x81, ...mask, 0xff], 1007],
      'too large': [[0x82, 0xff, 0, 0, 0, 0, 0, 2, 0, 0, ...mask], 1009],
    };
    for (const [name, [frame, status]] of Object.entries(frames)) {
      const { socket } = await upgrade(t, carol);
      socket.write(Buffer.from(frame));
      const answer = await buffer(socket);
      t.same([answer.at(-4), answer.readUInt16BE(answer.length - 2)], [0x88, status], name);
    }
  });

  await t.test('a page that says nothing is closed', async (t) => {
    t.match(await silent.reason(), /did not say what to open within 5 s/);
  });

  await t.test('with portal.terminal off, nothing is upgraded', async (t) => {
    await off.setPolicy({ version: 1, users: { alice: { keys: [scene.key.publicLine] } } });
    const at = ['-p', `${off.sshPort}`, '-o', 'StrictHostKeyChecking=no', '-o', 'UserKnownHostsFile=/dev/null'];
    const browser = scene.browser();
    await browser.open((await scene.ssh([...at, 'gw', 'web'])).stdout.trim());
    t.has(await browser.api('GET', `http://${offListen}${TERMINAL_ROUTE}`), { body: { enabled: false } });
    t.has(await upgrade(t, browser, {}, `http://${offListen}`), { status: 200, socket: undefined });
    t.has(await browser.api('GET', `http://${offListen}/v1/me/terminals`), { status: 404 });
  });

  await t.test('it outlasts the listener in a drain, and is told of the shutdown', async (t) => {
    const terminal = await shell(t, carol);
    loggedNoError(t, scene);
    gateway.process.child.kill('SIGTERM');
    await waitFor(() => fetch(portalUrl).then(() => false, Boolean), 'the port to be released');
    // The listener cuts its other connections after one period.
    terminal.unread.length = 0;
    for (let pings = 0; pings < 2; pings++) await terminal.next('ping');
    terminal.type("echo sti''ll\n");
    await terminal.shows(/still/);
    gateway.process.child.kill('SIGTERM');
    t.equal(await terminal.reason(), 'The gateway is shutting down');
    t.has(await gateway.process.exited, { code: 0 });
  });
}
