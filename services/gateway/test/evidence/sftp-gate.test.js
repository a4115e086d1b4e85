import { setImmediate as turn } from 'node:timers/promises';
import t from 'tap';
import { STORE_WAIT_MS } from '../../src/evidence/backlog.ts';
import { CHECK_WAIT_MS } from '../../src/evidence/sftp-exchange.ts';
import { answer, ask, named, sftpSession } from './sftp-session.js';
import { ended, fakeTimers, slowSink } from './watched.js';

const [READ, WRITE] = [0x1, 0x1a];
const UNKNOWN = Buffer.from('\0\0\0\x0d\xc8\0\0\0\x09\0\0\0\x04wipe', 'latin1');
const kinds = ({ requests }) => requests.map(({ kind }) => kind);
const statuses = ({ replies }) => replies.map(({ id, status, kind }) => `${id} ${status ?? kind}`);

/** Runs `body` with both streams whole, and again byte by byte. */
function scenario(name, options, body) {
  t.test(name, async (t) => {
    for (const size of [Infinity, 1]) {
      const session = sftpSession(options, size);
      await body(t, session);
      await ended(session);
    }
  });
}

scenario('a file has an event as soon as it is open, and a change has one before', {}, async (t, s) => {
  s.open('/in', WRITE | 0x40);
  s.open('out', READ);
  t.same(JSON.parse(JSON.stringify(s.events)), [
    {
      type: 'transfer.request',
      protocol: 'sftp',
      operation: 'write',
      path: '/in',
      flags: ['write', 'create', 'truncate'],
    },
    { type: 'file.open', protocol: 'sftp', path: '/in', access: 'write' },
    { type: 'file.open', protocol: 'sftp', path: 'out', realPath: '/out', access: 'read' },
  ]);
});

scenario('a session cut midway reports all that may have happened', {}, async (t, s) => {
  s.open('in', WRITE);
  s.open('out', READ);
  s.send(ask(3, 'write', { handle: 'in', content: 'abc' }));
  s.serve();
  s.send(ask(4, 'write', { handle: 'in', content: 'defg' }), ask(5, 'remove', { path: 'gone' }));
  s.send(ask(6, 'read', { handle: 'out', length: 10 }));
  const read = s.requests.at(-1);
  s.send(ask(7, 'write', { handle: 'in', content: 'never whole' }).subarray(0, -1));
  s.emit(answer(read.id, 'data', { content: '0123456789' }).subarray(0, -4));
  await ended(s);
  t.same(s.files(), ['remove gone incomplete', 'write in 7 incomplete', 'read out 6 incomplete']);
  t.same([s.ofType('file.write')[0].inferred, s.chunks], [['bytes'], []]);
});

scenario('repeated ids keep their own results, in any order', {}, async (t, s) => {
  s.send(ask(1, 'remove', { path: 'a' }), ask(1, 'remove', { path: 'b' }));
  s.status(s.requests[1], 'no-such-file');
  s.status(s.requests[0]);
  t.same(s.files(), ['remove b no-such-file', 'remove a ok']);
  t.same(statuses(s), ['1 no-such-file', '1 ok']);
});

scenario('spare bytes are neither passed on nor counted', {}, async (t, s) => {
  s.open('f', WRITE | READ);
  const hidden = ask(9, 'remove', { path: 'hidden' });
  s.send(
    ask(1, 'write', { handle: 'f', content: 'abc', spare: hidden }),
    ask(2, 'read', { handle: 'f', spare: hidden }),
  );
  s.send(ask(3, 'close', { handle: 'f', spare: hidden }));
  s.status(s.requests[0]);
  s.reply(s.requests[1], 'data', { content: 'de', spare: 'xyz' });
  s.reply(s.requests[2], 'status', { status: 'ok', spare: 'xyz' });
  t.notMatch(String(Buffer.concat(s.toTarget)), 'hidden');
  t.same([s.files(), s.replies[1].content], [['read f 2 ok', 'write f 3 ok'], 'de']);
});

scenario('what servers read differently is taken out', {}, async (t, s) => {
  const setstat = ask(1, 'setstat', { path: 'f\0', attributes: { mode: 0o600 } });
  setstat.writeUInt32BE(0x4 | 0x40, setstat.length - 8);
  s.send(setstat, ask(2, 'open', { path: 'g', flags: READ | 0x100 }));
  t.match(s.requests, [{ path: Buffer.from('f'), attributes: { mode: 0o600 } }, { flags: READ }]);
  const short = answer(s.requests[0].id, 'status', { status: 'ok' }).subarray(0, 13);
  short.writeUInt32BE(9);
  s.emit(short);
  t.same(s.files(), ['mode f ok']);
});

scenario('an offset is passed on exactly', {}, async (t, s) => {
  s.open('f', READ);
  const read = ask(1, 'read', { handle: 'f', length: 1 }).fill(0xff, 14, 22);
  s.send(read);
  t.same(Buffer.concat(s.toTarget).subarray(-12), read.subarray(-12));
});

scenario('a handle that is guessed or reused is charged to the right file', {}, async (t, s) => {
  s.open('h', READ);
  s.send(
    ask(1, 'read', { handle: 'h' }),
    ask(2, 'close', { handle: 'h' }),
    ask(3, 'open', { path: 'secret', flags: READ }),
  );
  s.send(ask(4, 'read', { handle: 'h' }), ask(5, 'close', { handle: 'h' }), ask(6, 'read', { handle: 'h' }));
  s.status(s.requests[1]);
  t.same(kinds(s), ['read', 'close'], 'the first read could still meet the next file');
  s.status(s.requests[0], 'eof');
  s.reply(s.requests[2], 'handle', { handle: 'h' });
  s.reply(s.requests[3], 'data', { content: 'top' });
  s.status(s.requests[4]);
  t.same(s.files(), ['read h 0 ok', 'read secret 3 ok']);
  t.same([s.requests.length, statuses(s).at(-1)], [5, '6 failure']);
});

scenario('content goes only to a file that is open for writing', {}, async (t, s) => {
  s.open('r', READ);
  s.send(ask(1, 'write', { handle: 'r', content: 'rm -r x' }), ask(2, 'write', { handle: 'none', content: 'rm -r x' }));
  t.same([s.requests, statuses(s)], [[], ['1 failure', '2 failure']]);
});

scenario('a server may use the path as the handle', {}, async (t, s) => {
  s.open('f', READ);
  s.open('f', READ);
  s.send(ask(1, 'close', { handle: 'f' }), ask(2, 'read', { handle: 'f' }), ask(3, 'close', { handle: 'f' }));
  s.serve();
  t.same(s.files(), ['read f 0 ok', 'read f 5 ok']);
});

scenario('writes that are answered after the close still count, and a failure is the result', {}, async (t, s) => {
  const handle = Buffer.from([0x66, 0xff]);
  s.open(handle, 2);
  s.send(...['ab', 'cde'].map((content) => ask(2, 'write', { handle, content })), ask(4, 'close', { handle }));
  s.status(s.requests[2]);
  s.status(s.requests[1], 'failure');
  s.status(s.requests[0]);
  t.same(s.files(), ['write f\u{10feff} 2 failure']);
});

scenario('a failed read does not hide those after it', {}, async (t, s) => {
  s.open('f', READ);
  s.send(ask(1, 'read', { handle: 'f' }), ask(2, 'read', { handle: 'f' }), ask(3, 'close', { handle: 'f' }));
  s.status(s.requests.shift(), 'failure');
  s.serve();
  t.same(s.files(), ['read f 5 ok']);
});

scenario(
  'what the target does not confirm is marked',
  { resolve: (path) => path === '/d' && '/real' },
  async (t, s) => {
    s.send(ask(1, 'setstat', { path: 'f', attributes: { size: 0, uid: 0, gid: 0 } }));
    s.status(s.requests.shift(), 'permission-denied');
    s.send(ask(2, 'rename', { path: '/d/a/', newPath: 'b' }), ask(3, 'open', { path: '/d/new', flags: WRITE }));
    s.serve();
    t.has(s.ofType('file.mode')[0], { size: 0, inferred: ['result'] });
    t.has(s.ofType('file.rename')[0], { realPath: '/real/a', inferred: ['realNewPath'] });
    t.has(s.ofType('file.open')[0], { realPath: '/real/new', inferred: ['realPath'] });
  },
);

scenario('the target says which path of a symlink is the link', {}, async (t, s) => {
  for (const holds of [{ b: 'a' }, { a: 'b' }, {}]) {
    s.send(ask(1, 'symlink', { path: 'a', newPath: 'b' }));
    const [symlink, ...questions] = s.requests.splice(0);
    s.status(symlink);
    for (const question of questions) {
      if (question.path in holds) s.reply(question, 'names', named(holds[question.path]));
      else s.status(question, 'failure');
    }
  }
  t.same(s.files(), ['link b a ok', 'link a b ok', 'link b a ok']);
  t.same(
    s.ofType('file.link').map(({ inferred }) => inferred),
    [undefined, undefined, ['path', 'linkTarget']],
  );
  t.equal(s.replies.length, 3);
});

/** A symlink that the target has made. Gives the gateway's two questions about it, which have no answer yet. */
function madeLink(s) {
  s.send(ask(1, 'symlink', { path: 'a', newPath: 'b' }));
  const [symlink, ...questions] = s.requests.splice(0);
  s.status(symlink);
  return questions;
}

scenario('a client cannot leave with its reply before its symlink is checked', {}, async (t, s) => {
  const [usual, other] = madeLink(s);
  let drained = false;
  s.watch.drain(() => (drained = true));
  s.status(usual, 'failure');
  t.same([statuses(s), s.eofs, drained], [[], 0, false]);
  s.reply(other, 'names', named('b'));
  t.same([statuses(s), s.eofs, drained], [['1 ok'], 1, true]);
  t.same([s.files(), s.ofType('file.link')[0].inferred], [['link a b ok'], undefined]);
});

scenario("no later reply overtakes a symlink's", {}, async (t, s) => {
  madeLink(s);
  s.send(ask(1, 'remove', { path: 'c' }), UNKNOWN);
  s.status(s.requests[0], 'no-such-file');
  t.same(statuses(s), ['1 ok', '1 no-such-file', '9 unsupported']);
});

scenario('a symlink keeps its result when the channel ends during its check', {}, async (t, s) => {
  s.status(madeLink(s)[0], 'failure');
  await ended(s);
  t.same([s.files(), s.ofType('file.link')[0].inferred], [['link b a ok'], ['path', 'linkTarget']]);
});

t.test('a target that never answers about a symlink only delays its reply', async (t) => {
  const timers = fakeTimers(t);
  const s = sftpSession();
  madeLink(s);
  s.send(UNKNOWN);
  s.watch.inputEnd();
  const after = (ms) => (timers.tick(ms), s.sync(), [statuses(s), s.eofs]);
  t.same(after(CHECK_WAIT_MS - 1), [[], 0]);
  t.same(after(1), [['1 ok', '9 unsupported'], 1]);
  t.same((await ended(s)).files(), ['link b a ok']);
});

scenario('the greeting holds both sides to what is audited', { greet: false }, async (t, s) => {
  s.send(ask(6, 'init', { spare: 'junk' }), ask(1, 'rmdir', { path: 'd' }));
  t.same(Buffer.concat(s.toTarget), ask(3, 'init'), 'nothing else goes before the target has greeted');
  const names = ['posix-rename@openssh.com', 'copy-file', 'versions', 'space-available', 'check-file'];
  s.reply({ id: 3 }, 'version', { extensions: names.map((name) => ({ name, value: Buffer.from('1') })) });
  t.same(
    s.replies[0].extensions.map(({ name }) => name),
    ['posix-rename@openssh.com', 'space-available'],
  );
  t.same(kinds(s), ['init', 'rmdir']);
});

const REFUSED = {
  'an unknown extension': [UNKNOWN, 'unsupported', /"wipe"/],
  'a long path': [ask(9, 'stat', { path: 'p'.repeat(17_000) }), 'bad-message', /over 16384 bytes/],
  'a NUL in a path': [ask(9, 'rename', { path: 'a', newPath: 'b\0c' }), 'bad-message', /NUL/],
  'a size that an event would round': [
    ask(9, 'setstat', { path: 'f', attributes: { size: 2 ** 60 } }),
    'bad-message',
    /size/,
  ],
  'a path that runs past its packet': [ask(9, 'remove', { path: 'f' }).fill(9, 12, 13), 'bad-message', /needs 9 bytes/],
  'content that runs past its packet': [
    ask(9, 'write', { handle: 'h', content: 'x' }).fill(9, 25, 26),
    'bad-message',
    /content/,
  ],
};
for (const [name, [packet, status, reason]] of Object.entries(REFUSED)) {
  scenario(`${name} is refused in its turn, and the session goes on`, {}, async (t, s) => {
    s.send(ask(9, 'rmdir', { path: 'a' }), packet, ask(9, 'rmdir', { path: 'b' }));
    s.serve();
    t.same(
      [kinds(s), statuses(s)],
      [
        ['rmdir', 'rmdir'],
        ['9 ok', `9 ${status}`, '9 ok'],
      ],
    );
    t.match(s.ofType('access.denied'), [{ action: 'sftp', reason }]);
  });
}

t.test('a packet that is too large to read is passed over', async (t) => {
  const s = sftpSession({}, 32_768);
  s.send(ask(1, 'remove', { path: 'p'.repeat(2 ** 21) }), ask(2, 'rmdir', { path: 'd' }));
  t.same([kinds(s), statuses(s), s.ofType('access.denied').length], [['rmdir'], ['1 bad-message'], 1]);
});

const BREAKS = {
  'text from the user': [{}, (s) => s.send('cat /etc/shadow\n'), /claims/],
  'text from the target': [{}, (s) => s.emit('root:x:0:0\n'), /claims/],
  'a reply to nothing': [{}, (s) => s.status({ id: 77 }), /fits no request/],
  'content in reply to stat': [
    {},
    (s) => (s.send(ask(1, 'stat', { path: 'x' })), s.reply(s.requests[0], 'data', { content: 'x' })),
    /stat with data/,
  ],
  'a request before the greeting': [{ greet: false }, (s) => s.send(ask(1, 'stat', { path: 'x' })), /greet first/],
  'greeting without end': [{}, (s) => s.send(...Array(20).fill(ask(3, 'init'))), /greeted over/],
  'a banner': [{ greet: false }, (s) => (s.send(ask(3, 'init')), s.emit('Welcome\n')), /printed "W.*start-up files/],
  'a later version': [{ greet: false }, (s) => (s.send(ask(6, 'init')), s.reply({ id: 6 }, 'version')), /version 6/],
};
for (const [name, [options, act, reason]] of Object.entries(BREAKS)) {
  scenario(`${name} closes the channel`, options, async (t, s) => {
    act(s);
    const passed = s.toTarget.length;
    s.send(ask(1, 'remove', { path: 'f' }));
    t.match([s.failures, s.ofType('access.denied')], [[reason], [{ reason }]]);
    t.equal(s.toTarget.length, passed);
  });
}

scenario("read-only: refusals wait for the end of the target's packet", { readOnly: true }, async (t, s) => {
  s.open('f', READ);
  s.send(ask(2, 'read', { handle: 'f', length: 10 }));
  const data = answer(s.requests[0].id, 'data', { content: '0123456789' });
  s.emit(data.subarray(0, 15));
  s.send(ask(3, 'write', { handle: 'f', content: ask(8, 'stat', { path: 'inner' }) }));
  s.send(ask(4, 'open', { path: 'f', flags: 0x11 }), UNKNOWN, ask(5, 'close', { handle: 'f' }));
  s.emit(data.subarray(15));
  s.status(s.requests[1]);
  t.same(kinds(s), ['read', 'close']);
  t.same(statuses(s), ['2 data', ...[3, 4, 9].map((id) => `${id} permission-denied`), '5 ok']);
  t.same(s.files(), ['write f 0 denied', 'write f 0 denied', 'read f 10 ok']);
  t.match(s.ofType('access.denied'), [{ reason: /"wipe"/ }]);
});

/** A session whose events become durable at each `commit()`. */
function slowSession() {
  const { waiting, write } = slowSink();
  const s = sftpSession({ emit: (event) => s.events.push(event) && write(event) });
  s.commit = async (outcome = true) => {
    for (const { resolve } of waiting.splice(0)) resolve(outcome);
    await turn();
    s.sync();
  };
  return s;
}

t.test('changes wait for their events, in order, and share a commit', async (t) => {
  const s = slowSession();
  s.open('r', READ);
  s.send(ask(1, 'remove', { path: 'a' }), ask(2, 'stat', { path: 'a' }), ask(3, 'mkdir', { path: 'b' }));
  s.send(ask(4, 'fsetstat', { handle: 'r', attributes: { mode: 0o777 } }));
  s.watch.inputEnd();
  t.same([s.requests, s.ofType('transfer.request').length], [[], 2]);
  await s.commit();
  t.same(kinds(s), ['remove', 'stat', 'mkdir']);
  t.has(s.events.at(-1), { type: 'transfer.request', operation: 'mode', path: 'r', mode: '0777' });
  await s.commit();
  t.same([s.watch.heldBytes, s.eofs], [0, 0], 'EOF waits for the replies');
  s.serve();
  t.equal(s.eofs, 1);
  await ended(s);
});

t.test('a file is read only once its event is durable', async (t) => {
  for (const isStored of [true, false]) {
    const s = slowSession();
    s.open('r', READ);
    s.send(ask(1, 'read', { handle: 'r', length: 5 }));
    t.same(s.requests, []);
    await s.commit(isStored);
    t.same(kinds(s), isStored ? ['read'] : []);
    await ended(s);
  }
});

t.test('attributes that come with an open are left out or audited', async (t) => {
  const s = sftpSession();
  const attributes = { size: 0, uid: 1, gid: 2, mode: 0o4777 };
  s.send(
    ask(1, 'open', { path: 'r', flags: READ, attributes }),
    ask(2, 'open', { path: 'w', flags: WRITE, attributes }),
  );
  t.same(s.requests[0].attributes, {});
  t.match(s.ofType('transfer.request'), { length: 1, 0: { path: 'w', size: 0, uid: 1, gid: 2, mode: '4777' } });
  await ended(s);
});

t.test('a change whose event is lost is never sent', async (t) => {
  const s = slowSession();
  s.send(ask(1, 'remove', { path: 'a' }));
  await s.commit(false);
  await ended(s);
  t.same([s.requests, s.failures, s.files()], [[], ['the audit store is unavailable'], ['remove a not-sent']]);
});

t.test('while the store is down, nothing opens or changes a file', async (t) => {
  const timers = fakeTimers(t);
  const s = sftpSession();
  s.open('w', WRITE);
  for (const [kind, fields] of [
    ['write', { handle: 'w', content: 'x' }],
    ['fsetstat', { handle: 'w' }],
    ['open', { path: 'r', flags: READ }],
    ['remove', { path: 'a' }],
  ]) {
    s.setStore(false);
    s.send(ask(1, 'stat', { path: 'a' }), ask(2, kind, fields));
    timers.tick(STORE_WAIT_MS - 1);
    t.equal(kinds(s).at(-1), 'stat');
    s.setStore(true);
    s.sync();
    t.equal(kinds(s).at(-1), kind);
    s.serve();
  }
  s.setStore(false);
  s.send(ask(1, 'remove', { path: 'kept' }));
  timers.tick(STORE_WAIT_MS);
  s.setStore(true);
  await ended(s);
  t.same(s.failures, ['the audit store is unavailable']);
  t.notMatch(JSON.stringify(s.events) + Buffer.concat(s.toTarget), 'kept');
});

t.test('a user who closes the channel at once still gets results for their changes', async (t) => {
  const s = slowSession();
  let drained = false;
  s.send(ask(1, 'remove', { path: 'a' }));
  s.watch.drain(() => (drained = true));
  await s.commit();
  t.notOk(drained);
  s.serve();
  t.same([drained, s.files()], [true, ['remove a ok']]);
});

t.test('limits', async (t) => {
  const many = (count, packet) => Buffer.concat(Array.from({ length: count }, (_, id) => packet(id)));
  const heavy = sftpSession();
  heavy.send(many(2200, (id) => ask(id, 'stat', { path: 'p'.repeat(16_000) })));
  t.ok(heavy.requests.length < 2200 && heavy.watch.heldBytes > 0, 'many requests wait for replies');
  heavy.serve();
  t.same([heavy.replies.length, heavy.watch.heldBytes, heavy.failures], [2200, 0, []]);

  const slow = slowSession();
  slow.send(many(400, (id) => ask(id, 'open', { path: String(id).padEnd(16_000), flags: READ })));
  slow.serve();
  slow.send(ask(1, 'open', { path: 'next', flags: READ }));
  t.ok(slow.watch.congested && slow.watch.heldBytes > 0, 'events weigh what they hold');
  await slow.commit();
  t.equal(slow.watch.heldBytes, 0);

  const owing = sftpSession();
  owing.open('w', WRITE);
  owing.send(many(20_000, (id) => ask(id, 'fsetstat', { handle: 'w' })));
  t.ok((await ended(owing)).ofType('file.mode').length <= 512, 'few events are owed when the channel ends');

  const hoarding = sftpSession();
  hoarding.send(many(16_385, (id) => ask(id, 'open', { path: `${id}`, flags: READ })));
  hoarding.serve();
  t.same([hoarding.files(), hoarding.failures], [[], []]);
  t.match(hoarding.ofType('access.denied'), [{ reason: /too many files/ }]);

  const stubborn = sftpSession();
  stubborn.send(many(10_001, () => UNKNOWN));
  t.match(stubborn.failures, [/requests were refused/]);
});
