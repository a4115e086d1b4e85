import { deepStrictEqual } from 'node:assert';
import { compilePolicy, editPolicy, EMPTY_POLICY } from '@sallyport/policy';
import fc from 'fast-check';
import t from 'tap';
import { allows, errorOf, examplePolicy, HOST_KEY, newKey } from './support.js';

const [key, other] = [newKey(), newKey()];
const example = examplePolicy(key);
const rule = { name: 'new', who: ['*'], targets: ['*'], allow: ['shell'] };
const commented = `# top
users:   # people
    # first
    ann:   # lead
        groups: [a]   # why
        keys:
            # laptop
            - ${key.line}  # old
        # below
    "007": {}

# machines
targets: {}   # none yet
rules:
-   # dash
    name: one
    description: |
      two
      # lines
    who: [ann]  # who
    allow: []
# end
version: 1`;

t.test('from the empty policy to a first login', async (t) => {
  const text = [
    { op: 'setUser', name: 'alice', user: { groups: ['ops'], mfa: undefined } },
    { op: 'addKey', user: 'alice', key: `${key.line} a@b\r\n` },
    { op: 'setTarget', name: 'web1', target: { address: '192.0.2.1:22', hostKeys: [HOST_KEY.line] } },
    { op: 'setRule', rule },
  ].reduce(editPolicy, EMPTY_POLICY);
  const body = `users:
  alice:
    groups: [ops]
    keys:
      - ${key.line} a@b
targets:
  web1:
    address: 192.0.2.1:22
    hostKeys:
      - ${HOST_KEY.line}
rules:
  - name: new
    who: ["*"]
    targets: ["*"]
    allow: [shell]
`;
  t.equal(text, EMPTY_POLICY.replace('users: {}\ntargets: {}\nrules: []\n', body));
  t.ok(allows(compilePolicy(text), { action: 'shell', target: 'web1' }));
  const removals = [
    ['removeUser', 'alice'],
    ['removeTarget', 'WEB1'],
    ['removeRule', 'new'],
  ];
  t.equal(removals.map(([op, name]) => ({ op, name })).reduce(editPolicy, text), EMPTY_POLICY);
});

t.test('other lines stay as they were', async (t) => {
  t.equal(
    editPolicy(example, { op: 'setUser', name: 'bob', user: {} }),
    example.replace('\ntargets:', '\n  bob: {}\ntargets:'),
  );
  t.equal(editPolicy(example, { op: 'removeRule', name: 'no-root' }), example.replace(/.*no-root.*\n/, ''));
  t.equal(
    editPolicy(example, { op: 'removeRule', name: 'ops-prod' }),
    example.replace(/ {2}- name: ops-prod\n( {4}.*\n)+/, ''),
  );
  t.equal(editPolicy('users: {}\nversion: 1', { op: 'setRule', rule }).split('\n').at(-2), 'version: 1');
});

t.test('comments inside a changed entry stay', async (t) => {
  const comments = (text) => text.match(/#.*/g).sort();
  for (const [text, edit] of [
    [commented, { op: 'addKey', user: 'ann', key: other.line }],
    [commented, { op: 'setUser', name: 'ann', user: { groups: ['a', 'b'], keys: [key.line], mfa: true } }],
    [commented, { op: 'setTarget', name: '*.x', target: {} }],
    [commented, { op: 'setRule', rule: { ...compilePolicy(commented).document.rules[0], who: ['007'] } }],
    [example, { op: 'addKey', user: 'alice', key: other.line }],
    [example, { op: 'setTarget', name: 'web1', target: { address: 'a', credential: 'agent' } }],
  ]) {
    const edited = editPolicy(text, edit);
    t.not(edited, text);
    t.strictSame(comments(edited), comments(text), edit.op);
  }
});

t.test('keys', async (t) => {
  const keysAfter = (op, line) =>
    compilePolicy(editPolicy(example, { op, user: 'alice', key: line })).document.users.alice.keys;
  t.strictSame(keysAfter('addKey', other.line), [key.line, other.line]);
  t.strictSame(keysAfter('addKey', `command="a: #b" ${key.line}`), [`command="a: #b" ${key.line}`]);
  t.strictSame(keysAfter('removeKey', key.fingerprint), []);
  t.strictSame(keysAfter('removeKey', `${key.line} comment`), []);
});

t.test('edits that are refused', async (t) => {
  for (const [edit, code, message] of [
    [{ op: 'removeUser', name: 'constructor' }, 'not-found', /no user/],
    [{ op: 'removeRule', name: 'x' }, 'not-found', /no rule/],
    [{ op: 'addKey', user: 'bob', key: key.line }, 'not-found', /no user "bob"/],
    [{ op: 'removeKey', user: 'alice', key: other.line }, 'not-found', /no key SHA256/],
    [{ op: 'addKey', user: 'alice', key: 'junk' }, 'invalid', /not a public key/],
    [{ op: 'addKey', user: 'alice', key: `${key.line}\n${other.line}` }, 'invalid', /one key/],
    [{ op: 'setUser', name: '__proto__', user: {} }, 'invalid', /cannot be a name/],
    [{ op: 'setUser', name: 'a\nrules: []', user: {} }, 'invalid', /a name takes/],
    [{ op: 'setUser', name: 'a', user: { admin: true } }, 'invalid', /unknown key "admin"/],
  ]) {
    t.match(
      errorOf(() => editPolicy(example, edit)),
      { code, message },
    );
  }
  const shared = 'version: 1\nusers:\n  a: &u { groups: [x] }\n  b: *u\n';
  t.match(errorOf(() => editPolicy(shared, { op: 'setUser', name: 'a', user: { groups: ['y'] } })).message, /anchor/);
  t.match(errorOf(() => editPolicy(shared, { op: 'removeUser', name: 'a' })).message, /anchor/);
  t.strictSame(compilePolicy(editPolicy(shared, { op: 'setUser', name: 'b', user: {} })).document.users, {
    a: { groups: ['x'] },
    b: {},
  });
});

t.test('any run of edits means what it says, in any layout', async (t) => {
  const name = fc.constantFrom('ann', '007', 'null', 'one', 'true');
  const description = fc.constantFrom('', 'a: b # c', 'two\nlines\n', ' x\n\n', '- ~', '"\'', '1.0', '\u2028');
  const step = fc.tuple(fc.constantFrom('User', 'Rule'), name, fc.option(description, { freq: 3 }));
  const layouts = [
    EMPTY_POLICY,
    commented,
    'version: 1',
    '  version: 1\n',
    '---\nversion: 1\n...\n',
    '{"version":1}',
    '{ version: 1 } # flow',
    'version: 1\nusers: { ann: {},\n  one: {} }\nrules: [ ]',
  ];
  const property = fc.property(fc.constantFrom(...layouts), fc.array(step, { maxLength: 8 }), (start, steps) => {
    const named = ({ users = {}, rules = [] }) => ({
      User: { ...users },
      Rule: Object.fromEntries(rules.map((one) => [one.name, one])),
    });
    const model = named(compilePolicy(start).document);
    let text = start;
    for (const [kind, name, description] of steps) {
      const entry = kind === 'User' ? { description } : { ...rule, name, description };
      if (description !== null) text = editPolicy(text, { op: `set${kind}`, name, user: entry, rule: entry });
      else if (model[kind][name]) text = editPolicy(text, { op: `remove${kind}`, name });
      if (description === null) delete model[kind][name];
      else model[kind][name] = entry;
    }
    deepStrictEqual(named(compilePolicy(text).document), model);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 6, numRuns: 500 }));
  t.strictSame(JSON.parse(editPolicy('{"version":1}', { op: 'setRule', rule })), { version: 1, rules: [rule] });
});
