import t from 'tap';
import { draw, tokens } from '../../../../test/support/secrets.js';
import { MAX_HOLD_MS } from '../../src/redaction/frames.ts';
import { FrameRedactor, Redactor } from '../../src/redaction/index.ts';
import { padded, recorded } from './recorded.js';

const TOKEN = `ghp_${draw(36)}`;
const HIDDEN = padded('github-token', TOKEN);
const PROMPT = 'ann@web1:~$ echo '.padEnd(60, 'x') + ' ';

t.test('control sequences inside a secret are kept, and do not save it', async (t) => {
  const ways = {
    colour: (text, at) => `${text.slice(0, at)}\x1b[01;31m\x1b[K${text.slice(at)}`,
    readline: (text, at) => `${text.slice(0, at)} \r${text.slice(at)}`,
    zsh: (text, at) => `${text.slice(0, at)} \r\x1b[K${text[at]}\r${text.slice(at)}`,
    'a second drawing': (text, at) => `${text.slice(0, at)}${'\b'.repeat(at)}\x1b[7m${text}`,
    'a split pane': (text, at) => `${text.slice(0, at)}\x1b[5;42H${text.slice(at)}`,
  };
  for (const [name, way] of Object.entries(ways)) {
    const wrong = [...TOKEN]
      .keys()
      .drop(1)
      .filter((at) => {
        const line = (text) => `${PROMPT}${way(text, at)}\r\n`;
        return recorded(line(TOKEN), { cols: 80 }).text !== line(HIDDEN);
      });
    t.same([...wrong], [], name);
  }
  const atMargin = (text) => `${PROMPT}${text.slice(0, 19)}\r\n${text.slice(19)}\r\n`;
  t.equal(recorded(atMargin(TOKEN), { cols: 80 }).text, atMargin(HIDDEN), 'a line break at the margin');
  t.equal(recorded(atMargin(TOKEN), { cols: 81 }).text, atMargin(TOKEN), 'and nowhere else');
  t.equal(recorded(`\x1b]0;x ${TOKEN}\x07$ `, { cols: 80 }).text, `\x1b]0;x ${HIDDEN}\x07$ `, 'a title');
});

t.test("tmux's status line and panes", async (t) => {
  const password = draw(30);
  const status = (text) =>
    `$ x --password=${text.slice(0, 5)}\x1b[24;1H${'[0] bash'.padEnd(80)}\x1b[m\x1b[1;21H${text.slice(5)}\r\n`;
  const right = (text) => `\x1b[1;42H$ x --password=${text.slice(0, 24)}\x1b[2;42H \b${text.slice(24)}\x1b[3;42Hnext`;
  for (const way of [status, right]) {
    t.equal(recorded(way(password), { cols: 80 }).text, way(padded('password', password)), way.name);
  }
  const left = (text) => `$ echo ${text.slice(0, 33)}\r\n${text.slice(33)}\r\n`;
  t.equal(recorded(left(TOKEN), { cols: 80 }).text, left(HIDDEN));
});

t.test('a secret that was edited or erased is hidden in each version', async (t) => {
  const erased = (text) => `$ ${text}${'\b\x1b[K'.repeat(40)}ls\r\n`;
  t.equal(recorded(erased(TOKEN), { cols: 80 }).text, erased(HIDDEN));
  const recalled = recorded('$ mysql -pfirst1\b\b\b\b\b\bother22\r\n', { cols: 80 });
  t.equal(recalled.text, '$ mysql -p******\b\b\b\b\b\b*******\r\n');
  t.same(recalled.markers, ['[redacted:password]'], 'a short secret gets a marker frame');
  const typed = recorded([...`${TOKEN.slice(0, 20)}!\x7f${TOKEN.slice(20)}\r`], { kind: 'input', cols: 80 });
  t.equal(typed.text, '[redacted:github-token]!\x7f\r');
  t.equal(recorded('x --password=é漢 y', { cols: 80 }).text, 'x --password=*** y', 'a cell for each cell');
});

t.test('a secret is remembered while its line is edited, and hides no other command', async (t) => {
  const back = (text) => `\x1b[${text.length}D`;
  const rest = '-a hunter2 ping';
  const inserted = [...'-h cache.example.com '].map((key) => key + rest + back(rest));
  for (const everyMs of [undefined, 600]) {
    const shown = (packets) => recorded(packets, { cols: 80, everyMs }).text;
    t.notMatch(shown([`$ redis-cli ${rest}`, back(rest), ...inserted, '\r\n']), /hun|er2/);
    for (const [old, next] of [
      ['PGPASSWORD=reboot', 'reboot'],
      ['sshpass -p reboot', 'time -p reboot'],
      ['command --password=x --password reboot', 'command reboot'],
    ]) {
      t.match(shown([`$ ${old}`, `${back(old)}\x1b[K`, next, '\r\n']), `K${next}\r\n`, 'typed in its place');
      t.match(shown([`$ ${old}\b\r\n`, `$ ${next}\b\r\n`]), `$ ${next}\b`, 'on the next line');
    }
    const titled = `\x1b]0;ann@web1: ~\x07$ ${'x'.repeat(90)}`;
    t.notMatch(shown([titled, `\x1b[A${back('x'.repeat(10))}curl -u bob:`, ...'hunter2', '\r\n']), /hun|er2/);
    t.notMatch(shown([titled, '\x1b[A\r\x1b[2Cpsql pg://a:\x1b[K', ...'hunter2@db', '\r\n']), /hun|er2/);
  }
});

t.test('what zsh redraws beside a secret stays', async (t) => {
  const search = (secret) =>
    `$ \r\r\nsearch: _\x1b[A\x1b[7Dcurl -u bob:${secret} x\x1b[1B\rsearch: c_\x1b[A\x1b[8Dcurl\x1b[1B\x1b[3Du_\x1b[A\x1b[3Dcurl\r\n`;
  t.equal(recorded(search('hunter2'), { cols: 80 }).text, search('*******'));
  const wrapped = (secret) =>
    `$ ${'x'.repeat(90)}\x1b[A\x1b[10Dsshpass -p ${secret} ssh db\x1b[K\x1b[1B\r\x1b[K\x1b[A\x1b[27C -v\x1b[28Dsudo sshpass -p ${secret} ssh db -v`;
  t.equal(recorded(wrapped('hunter2'), { cols: 80 }).text, wrapped('*******'));
});

t.test('a secret that is typed slowly loses all but its prefix', async (t) => {
  for (const [kind, secret] of tokens()) {
    const { text } = recorded([...`$ ${secret}\r\n`], { cols: 200, everyMs: 600 });
    t.match(text, /^\$ [\w.-]{2,14}(\[redacted:[a-z-]+\]|\*)+\r\n$/, kind);
  }
  const typed = (line) => recorded([...line], { cols: 80, everyMs: 600 }).text;
  t.equal(typed('curl https://ann:hunter2@host:8080/ '), 'curl https://ann:*******@host:8080/ ');
  t.equal(typed("x --password='a&b' npm_config "), "x --password='***' npm_config ");
  const mistyped = typed(`${TOKEN.slice(0, 20)}!\b\x1b[K${TOKEN.slice(20)}\r\n`);
  t.equal(mistyped.replace('!\b\x1b[K', ''), `ghp${HIDDEN.slice(0, -3)}\r\n`);
  const wrapped = typed(`${PROMPT}${TOKEN.slice(0, 19)} \r${TOKEN.slice(19)}\r\n`);
  t.equal(wrapped.replace(' \r', ''), `${PROMPT}ghp${HIDDEN.slice(0, -3)}\r\n`);
});

t.test('only the start of a secret waits, and not for ever', async (t) => {
  let text = '';
  const times = [];
  const stream = new FrameRedactor(new Redactor(), 80, ({ data, atMs }) => {
    text += data ?? '';
    times.push(atMs);
  });
  const write = (data, atMs, kind = 'output') => stream.write({ kind, atMs, data: Buffer.from(data) });
  write('Password: ', 0);
  stream.release(500);
  t.same([text, stream.held], ['Password: ', []]);
  write(TOKEN.slice(0, 30), 1000);
  write('!', 2000, 'stderr');
  stream.release(MAX_HOLD_MS);
  t.equal(text, 'Password: !');
  stream.release(1000 + MAX_HOLD_MS);
  t.same([text, stream.held], [`Password: !${HIDDEN.slice(0, 30)}`, []]);
  write(`${TOKEN.slice(30)} ok`, 60_000);
  stream.release(60_500);
  t.equal(text, `Password: !${HIDDEN} ok`, 'the rest is still known');
  t.same(
    times,
    times.toSorted((a, b) => a - b),
  );
  write(` ${TOKEN.slice(0, 30)}`, 61_000);
  stream.cut('output', 61_000);
  t.ok(text.endsWith(` ok ${HIDDEN.slice(0, 30)}`), 'a limit that cuts a token hides its start');
});

t.test('the bytes that the user is sent are never changed', async (t) => {
  const data = Buffer.from(`${TOKEN}\n`);
  const stream = new FrameRedactor(new Redactor(), 80, () => {});
  stream.write({ kind: 'output', atMs: 0, data });
  stream.end();
  t.equal(data.toString(), `${TOKEN}\n`);
});
