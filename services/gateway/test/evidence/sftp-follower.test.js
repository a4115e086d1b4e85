import t from 'tap';
import { GREETING, SFTP, answer, ask, played, sent, status, watched } from './watched.js';

const READ_ONLY = { ...SFTP, readOnly: true };
const opened = (id, path, flags, handle = 'h') => [ask(id, 'open', { path, flags }), answer(id, 'handle', { handle })];
const denied = (id) =>
  answer(id, 'status', {
    status: 'permission-denied',
    message: 'The gateway allows only reading here',
    language: 'en',
  });
const cut = ([stream, bytes], start, end) => [stream, bytes.subarray(start, end)];
const UNKNOWN = ['input', Buffer.from('\0\0\0\x0d\xc8\0\0\0\x09\0\0\0\x04wipe', 'latin1')];

/** Runs `check` on the turns played whole and byte by byte. */
function scenario(name, options, turns, check) {
  t.test(name, async (t) => {
    for (const size of [Infinity, 1]) {
      const seen = await played(options, turns, size);
      if (!options.readOnly) {
        t.same(
          [Buffer.concat(seen.toTarget), Buffer.concat(seen.toUser)],
          [sent(turns, 'input'), sent(turns, 'output')],
        );
      }
      check(t, seen, turns);
    }
  });
}

t.test('a file has an event as soon as it is open', async (t) => {
  const { watch, events } = watched(SFTP);
  const listing = [ask(3, 'opendir', { path: 'd' }), answer(3, 'handle', { handle: 'd' })];
  for (const [stream, bytes] of [...GREETING, ...opened(1, 'in', 0x1a, 'w'), ...opened(2, 'out', 1, 'r'), ...listing]) {
    watch[stream](bytes, false);
  }
  t.same(events, [
    { type: 'file.open', protocol: 'sftp', path: 'in', access: 'write' },
    { type: 'file.open', protocol: 'sftp', path: 'out', access: 'read' },
  ]);
  await watch.end();
});

scenario(
  'a session cut midway reports all that may have happened',
  SFTP,
  [
    ...GREETING,
    ...opened(1, 'in', 0x1a, 'w'),
    ...opened(2, 'out', 1, 'r'),
    ask(3, 'write', { handle: 'w', content: 'abc' }),
    status(3),
    ask(4, 'write', { handle: 'w', content: 'defg' }),
    ask(5, 'remove', { path: 'gone' }),
    ask(6, 'read', { handle: 'r', length: 10 }),
    cut(ask(7, 'write', { handle: 'w', content: 'never whole' }), 0, -1),
    cut(answer(6, 'data', { content: '0123456789' }), 0, -4),
  ],
  (t, seen) => {
    t.same(seen.files(), ['remove gone incomplete', 'write in 7 incomplete', 'read out 6 incomplete']);
    t.same(seen.chunks, []);
  },
);

scenario(
  'a handle that is reused in a pipeline is charged to the right file',
  SFTP,
  [
    ...GREETING,
    ...opened(1, 'decoy', 1),
    ask(2, 'close', { handle: 'h' }),
    ask(3, 'open', { path: 'secret', flags: 1 }),
    ask(4, 'read', { handle: 'h', length: 9 }),
    ask(5, 'close', { handle: 'h' }),
    status(2),
    answer(3, 'handle', { handle: 'h' }),
    answer(4, 'data', { content: 'top' }),
    status(5),
  ],
  (t, seen) => t.same(seen.files().sort(), ['read decoy 0 ok', 'read secret 3 ok']),
);

scenario(
  'writes that are answered after the close still count, and a failure is the result',
  SFTP,
  [
    ...GREETING,
    ...opened(1, Buffer.from([0x66, 0xff]), 2),
    ask(2, 'write', { handle: 'h', content: 'ab' }),
    ask(3, 'write', { handle: 'h', content: 'cde' }),
    ask(4, 'close', { handle: 'h' }),
    status(4),
    status(3, 'failure'),
    status(2),
  ],
  (t, seen) => t.same(seen.files(), ['write f\u{10feff} 2 failure']),
);

scenario(
  'an unknown request and its reply are recorded, and following goes on',
  SFTP,
  [...GREETING, UNKNOWN, status(9), ask(1, 'rmdir', { path: 'd' }), status(1)],
  (t, seen) => {
    t.same([seen.recorded('input'), seen.recorded('output')], [UNKNOWN[1], status(9)[1]]);
    t.same(seen.files(), ['rmdir d ok']);
  },
);

scenario(
  'a script in packets is recorded when the target never greets',
  SFTP,
  [GREETING[0], ask(1, 'stat', { path: '\nid\n' }), ask(2, 'write', { handle: 'h', content: '\nrm -r x\n' })],
  (t, seen, turns) => t.same(seen.recorded('input'), sent(turns.slice(1), 'input')),
);

scenario(
  'content for a file that is not open is recorded',
  SFTP,
  [
    ...GREETING,
    ask(1, 'write', { handle: 'h', content: 'rm -r x' }),
    ask(2, 'stat', { path: 'x' }),
    answer(2, 'data', { content: 'uid=0' }),
  ],
  (t, seen) => t.match([String(seen.recorded('input')), String(seen.recorded('output'))], [/rm -r x$/, 'uid=0']),
);

const BREAKS = {
  'text from the user': [['input', 'cat /etc/shadow\n']],
  'text from the target': [['output', 'root:x:0:0\n']],
  'a second greeting': [GREETING[0]],
  'a reply to nothing': [status(77)],
};
for (const [name, turns] of Object.entries(BREAKS)) {
  const rest = [...turns, ['input', 'more in'], ['output', 'more out']];
  scenario(`${name}: raw from there`, SFTP, [...GREETING, ...opened(1, 'f', 1), ...rest], (t, seen) => {
    t.same([seen.recorded('input'), seen.recorded('output')], [sent(rest, 'input'), sent(rest, 'output')]);
    t.match(seen.markers(), [/^raw: SFTP/]);
    t.same(seen.files(), ['read f 0 incomplete']);
  });
  scenario(`${name}: closed when read-only`, READ_ONLY, [...GREETING, ...rest], (t, seen) => {
    t.same(Buffer.concat(seen.toTarget), GREETING[0][1]);
    t.equal(seen.failures.length, 1);
    t.ok(seen.events.some(({ type }) => type === 'access.denied'));
  });
}

scenario(
  'an id used twice could swap two results, so it ends the following',
  SFTP,
  [...GREETING, ask(1, 'remove', { path: 'a' }), ask(1, 'remove', { path: 'b' })],
  (t, seen, turns) => t.same([seen.files(), seen.recorded('input')], [['remove a incomplete'], turns[3][1]]),
);

const DATA = answer(2, 'data', { content: '0123456789' });
const READING = [...GREETING, ...opened(1, 'f', 1), ask(2, 'read', { handle: 'h', length: 10 })];
scenario(
  "read-only: refusals wait for the end of the target's packet",
  READ_ONLY,
  [
    ...READING,
    cut(DATA, 0, 15),
    ask(3, 'write', { handle: 'h', content: ask(8, 'stat', { path: 'inner' })[1] }),
    ask(4, 'open', { path: 'f', flags: 0x11 }),
    UNKNOWN,
    ask(5, 'close', { handle: 'h' }),
    ['output', Buffer.concat([DATA[1].subarray(15), status(5)[1]])],
  ],
  (t, seen) => {
    t.same(Buffer.concat(seen.toTarget), sent([...READING, ask(5, 'close', { handle: 'h' })], 'input'));
    t.same(Buffer.concat(seen.toUser), sent([...READING, DATA, denied(3), denied(4), denied(9), status(5)], 'output'));
    t.same(seen.files(), ['write f 0 denied', 'write f 0 denied', 'read f 10 ok']);
    t.match(seen.events[3], { type: 'access.denied', reason: /"wipe"/ });
  },
);

scenario(
  'read-only: the target is offered version 3 only, and its greeting comes first',
  READ_ONLY,
  [ask(6, 'init'), ask(1, 'remove', { path: 'f' }), GREETING[1]],
  (t, seen) => {
    t.same(Buffer.concat(seen.toTarget), GREETING[0][1]);
    t.same(Buffer.concat(seen.toUser), sent([GREETING[1], denied(1)], 'output'));
  },
);

t.test('limits', async (t) => {
  const many = (count, turn) => [...GREETING, ...Array.from({ length: count }, (_, id) => turn(id)).flat()];
  const reads = await played(
    SFTP,
    many(100_000, (id) => [ask(id, 'read', { handle: 'h', length: 1 })]),
  );
  t.same(reads.markers(), [], 'a client may ask for all of a large file at once');
  const path = 'p'.repeat(16_000);
  t.match(
    (
      await played(
        SFTP,
        many(2200, (id) => [ask(id, 'stat', { path })]),
      )
    ).markers()[0],
    /Too many requests/,
  );
  t.match(
    (
      await played(
        SFTP,
        many(16_385, (id) => opened(id, 'f', 1, `${id}`)),
      )
    ).markers()[0],
    /files are open/,
  );
  t.match(
    (
      await played(
        READ_ONLY,
        many(10_001, () => [UNKNOWN]),
      )
    ).failures[0],
    /requests were refused/,
  );
});
