// A real recorder with a real screen thread, and with one that is slow, dead or hung.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { SCREEN_GAP_NOTICE, encodeChunk } from '@sallyport/audit';
import t from 'tap';
import { waitFor } from '../../../../test/support/processes.js';
import { ScreenClient } from '../../src/screen-thread/client.ts';
import { ScreenPort } from '../../src/screen-thread/port.ts';
import { CommandLister } from '../../src/screen-thread/recording-commands.ts';
import { ScreenThread } from '../../src/screen-thread/runner.ts';
import { feed, slowSink, watched } from '../evidence/watched.js';

const EDITED = '$ rm x\r\x1b[2C\x1b[5@sudo \r\n';
const script = (code) => new URL(`data:text/javascript,${encodeURIComponent(code)}`);

function startThread(t, options) {
  const failures = [];
  const statuses = [];
  const listener = { onStatus: (status) => statuses.push(status), onFailure: (reason) => failures.push(reason) };
  const thread = new ScreenThread({ redactPatterns: [] }, listener, options);
  const client = new ScreenClient((port) => thread.serve(port));
  t.teardown(() => (client.close(), thread.close()));
  return {
    thread,
    lister: new CommandLister((port) => thread.serve(port)),
    failures,
    statuses,
    client,
    screens: client.readerFor('ann'),
  };
}

function terminal(options) {
  const seen = watched({ kind: 'shell', terminal: { term: 'xterm', cols: 40, rows: 6 }, ...options });
  return Object.assign(seen, { lines: () => seen.chunks.flatMap(({ lines }) => lines.map(({ text }) => text)) });
}

t.test(
  'the last command is stored before the recording ends, and a line that both readers give is stored once',
  async (t) => {
    const seen = terminal(startThread(t));
    feed(seen.watch, 'output', `$ lx\b\x1b[Ks\r\n${EDITED.trimEnd()}`);
    await seen.watch.end();
    t.same(
      seen.lines().filter((line) => line.startsWith('$ ')),
      ['$ ls', '$ rm x', '$ sudo rm x'],
    );
    t.has(seen.ofType('recording.end'), [{ chunks: seen.chunks.length }]);
  },
);

t.test('a secret that only the screen has in one piece is redacted, unless the rule says not to', async (t) => {
  const { screens, lister } = startThread(t);
  const secret = randomBytes(18).toString('hex');
  const rows = `\x1b[?2004h$ x\r\x1b[2;1H${secret.slice(18)}\x1b[1;17H${'ghp'}_${secret.slice(0, 20)}`;
  const drawn = `${rows}\x1b[2;1H\x1b[2P\r\n\x1b[?2004l`;
  for (const redact of [true, false]) {
    const seen = terminal({ screens, record: { redact } });
    feed(seen.watch, 'output', drawn);
    await seen.watch.end();
    t.equal(seen.lines().join().includes(secret), !redact);
    t.equal(seen.lines().join().includes('[redacted:'), redact);
  }
  const chunks = [encodeChunk([{ kind: 'output', atMs: 0, data: Buffer.from(drawn) }])];
  t.match(await lister.list({ terminal: true, cols: 40, rows: 6 }, chunks), { items: [{ text: /\[redacted:/ }] });
});

t.test('a private key in a recording that was not redacted is in no command', async (t) => {
  const { lister } = startThread(t);
  const key = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ type: 'pkcs8', format: 'pem' });
  const lines = ['cat >key <<END', ...key.trim().split('\n'), 'END'];
  const entered = (prompt, text) => [`\x1b[?2004h${prompt}`, `${text}\r\n\x1b[?2004l\r`];
  for (const pieces of [
    entered('$ ', lines.join('\r\n')),
    lines.flatMap((line, at) => entered(at ? '> ' : '$ ', line)),
  ]) {
    const chunks = pieces.map((piece, atMs) => encodeChunk([{ kind: 'output', atMs, data: Buffer.from(piece) }]));
    const listed = JSON.stringify(await lister.list({ terminal: true, cols: 80, rows: 24 }, chunks));
    t.match(listed, /cat >key.*\[redacted:/);
    t.notMatch(listed, lines[3]);
  }
});

t.test('live terminals are read before the chunks of a list of commands', async (t) => {
  const { thread } = startThread(t);
  const port = new ScreenPort((end) => thread.serve(end));
  t.teardown(() => port.close());
  const size = { cols: 200, rows: 100 };
  const frame = (text) => ({ kind: 'output', atMs: 0, data: new Uint8Array(Buffer.from(text)) });
  const list = (text) => port.rpc.call('commands', size, encodeChunk([frame(text)]));
  const read = () => port.rpc.call('read', { recording: 'r', size, steps: [frame('x')], known: [] }, 'ann');
  const order = [];
  const times = (name, task) => Array.from({ length: 12 }, () => task().then(() => order.push(name)));
  await Promise.all([...times('list', () => list('x')), ...times('read', read)]);
  t.match(order.join(), Array(12).fill('read').join());
});

t.test('the list of commands is bounded, and a damaged chunk fails it', async (t) => {
  const { lister } = startThread(t);
  const list = (chunks) => lister.list({ terminal: true, cols: 40, rows: 6 }, chunks);
  const data = Buffer.from('\x1b[?2004h$ ls\r\n\x1b[?2004l'.repeat(100));
  const chunks = Array.from({ length: 100 }, (_, atMs) => encodeChunk([{ kind: 'output', atMs, data }]));
  const { items, complete } = await list(chunks);
  t.same([items.length, complete], [5000, false]);
  await t.rejects(list([Buffer.from('damaged')]), /The commands could not be read: A recording chunk/);
});

t.test('keys cause no message of their own, and late lines are stored without further output', async (t) => {
  const calls = [];
  const seen = terminal({ screens: { read: (batch) => new Promise((resolve) => calls.push({ batch, resolve })) } });
  feed(seen.watch, 'output', '$ typed key by key', 1);
  t.same(calls, []);
  await waitFor(() => seen.chunks.length === 1, 'the chunk, which does not wait for the screen');
  t.equal(calls.length, 1);
  calls[0].resolve([{ atMs: 0, text: 'late' }]);
  await waitFor(() => seen.lines().includes('late'));
  t.same(seen.failures, []);
});

t.test('with search off no line is made, and a watch still opens on the screen', async (t) => {
  const seen = terminal({ ...startThread(t), search: false });
  feed(seen.watch, 'output', EDITED);
  await waitFor(() => seen.chunks.length > 0);
  t.match(`${Buffer.from((await seen.watch.screen())[1].data)}`, '$ sudo rm x');
  await seen.watch.end();
  t.same(seen.lines(), []);
});

t.test('a watch opens with each byte once, wherever it is on its way, and with no keystroke', async (t) => {
  const sink = slowSink();
  const { watch } = terminal({ ...startThread(t), sink, record: { keystrokes: true } });
  const shown = async () =>
    (await watch.screen())
      .map(({ type, data, cols }) => (type === 'resize' ? `<${cols}>` : Buffer.from(data)))
      .join('')
      .replace(/\x1b(\[[\d;?]*)?./g, '');
  feed(watch, 'output', 'one ');
  feed(watch, 'input', 'hunter2');
  t.equal(await shown(), '<40>one ', 'waiting');
  await waitFor(() => sink.waiting.length > 0);
  watch.resize(50, 6);
  feed(watch, 'output', 'two');
  t.equal(await shown(), '<40>one <50>two', 'being written');
  sink.waiting.shift().resolve();
  await waitFor(() => sink.waiting.length > 0);
  t.equal(await shown(), '<50>one two', 'on the screen');
  sink.waiting.shift().resolve();
});

for (const [fault, code, reason] of [
  ['dies', 'throw new Error("broken")', /it died: broken/],
  ['hangs', 'for (;;);', /it hung/],
]) {
  t.test(`a thread that ${fault} costs no recording, and leaves a notice`, async (t) => {
    const thread = startThread(t, { entry: script(code), tickMs: fault === 'hangs' ? 20 : 1000 });
    const seen = terminal({ screens: thread.screens });
    feed(seen.watch, 'output', EDITED);
    await waitFor(() => seen.lines().includes(SCREEN_GAP_NOTICE));
    feed(seen.watch, 'output', 'more\r\n');
    t.match(await seen.watch.screen(), [{ type: 'resize' }, { data: new Uint8Array(Buffer.from('more\r\n')) }]);
    await seen.watch.end();
    t.same([`${seen.recorded('output')}`, seen.failures], [`${EDITED}more\r\n`, []]);
    t.same(
      seen.lines().filter((line) => line === 'more' || line === SCREEN_GAP_NOTICE),
      [SCREEN_GAP_NOTICE, 'more'],
    );
    t.match(thread.failures[0], reason);
  });
}

t.test('the thread ends with its last port, and the next one reads on after a notice', async (t) => {
  const { client, screens, statuses, failures } = startThread(t);
  const seen = terminal({ screens });
  feed(seen.watch, 'output', EDITED);
  await waitFor(() => seen.lines().includes('$ sudo rm x') && statuses.at(-1)?.terminals === 1);
  client.close();
  await waitFor(() => statuses.at(-1).terminals === 0);
  feed(seen.watch, 'output', EDITED.replace('x', 'y'));
  await seen.watch.end();
  t.same(
    [SCREEN_GAP_NOTICE, '$ sudo rm y'].filter((line) => !seen.lines().includes(line)),
    [],
  );
  t.same(failures, []);
});

t.test("one user's backlog is bounded, and does not count for another", async (t) => {
  const client = new ScreenClient((port) => t.teardown(() => port.close()));
  const steps = [{ kind: 'output', atMs: 0, data: new Uint8Array(1024 * 1024) }];
  const refused = [];
  for (const user of [...Array(10).fill('mallory'), 'ann']) {
    const read = client.readerFor(user).read({ recording: user, steps, known: [] });
    read.catch(({ message }) => /behind/.test(message) && refused.push(user));
  }
  await new Promise(setImmediate);
  client.close();
  t.same(refused, ['mallory', 'mallory']);
});
