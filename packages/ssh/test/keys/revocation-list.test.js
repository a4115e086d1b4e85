import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../../../../test/support/peers.js';
import { run, tempDir } from '../../../../test/support/processes.js';
import { generateKey, issueCertificate, parseRevocationList } from '../../src/keys/index.ts';
import { Writer } from '../../src/wire/writer.ts';
import { krl, krlSection, pastedForms, sshKeygen, strings } from './fixtures.js';

const [ca, otherCa, ...pairs] = await Promise.all(Array.from({ length: 6 }, () => generateKey()));
const [innocent, ...listed] = pairs.map((pair) => pair.publicKey);
const issue = (changes) =>
  issueCertificate({
    key: innocent,
    ca,
    role: 'user',
    keyId: 'id',
    principals: ['a'],
    validBefore: 'forever',
    ...changes,
  });

t.test('gives the verdicts of ssh-keygen -Q on lists that ssh-keygen wrote', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const dir = tempDir(t);
  const save = (name, content) => {
    writeFileSync(join(dir, name), `${content}\n`);
    return join(dir, name);
  };
  const serials = [
    ...Array.from({ length: 70 }, (_, serial) => serial),
    999,
    1000,
    50_000,
    50_001,
    2n ** 63n,
    2n ** 64n - 1n,
  ];
  const subjects = [
    ...[innocent, ...listed].flatMap((key) => [key, issue({ key })]),
    ...serials.map((serial) => issue({ serial })),
    ...[ca, otherCa].flatMap((signer) => [
      issue({ ca: signer, serial: 1000 }),
      issue({ ca: signer, keyId: 'stolen laptop' }),
    ]),
  ];
  const files = subjects.map((key, index) => save(`${index}.pub`, key));
  const caFile = save('ca.pub', ca.publicKey);
  const bySerial = (...values) => values.map((value) => `serial: ${value}`);
  const specifications = {
    'a bitmap, a range and a list': [
      caFile,
      ...bySerial(3, 4, 7, 11, 12, 19, 28, 29, 31, 44, 45, 60, '1000-50000', 2n ** 63n),
    ],
    'a key id': [caFile, 'id: stolen laptop'],
    'any authority': ['none', 'id: stolen laptop', 'serial: 1000'],
    'keys and hashes': [caFile, `key: ${listed[0]}`, `sha1: ${listed[1]}`, `hash: ${listed[2].fingerprint}`],
    'an authority': [caFile, `key: ${otherCa.publicKey}`],
  };
  for (const [name, [authority, ...lines]] of Object.entries(specifications)) {
    const list = join(dir, 'list.krl');
    await sshKeygen('-k', '-f', list, '-s', authority, save('specification', lines.join('\n')));
    const { stdout } = await run('ssh-keygen', ['-Q', '-f', list, ...files]);
    const expected = stdout
      .trim()
      .split('\n')
      .map((line) => line.endsWith('REVOKED'));
    t.ok(expected.includes(true) && expected.includes(false));
    t.same(subjects.map(parseRevocationList(readFileSync(list)).isRevoked), expected, name);
  }
});

t.test('reads a plain list of keys', async (t) => {
  for (const [name, saved] of pastedForms(`# lost\n${listed[0]}\n${ca.publicKey}\n`)) {
    t.same([listed[0], issue(), innocent].map(parseRevocationList(saved).isRevoked), [true, true, false], name);
  }
  t.notOk(parseRevocationList('').isRevoked(innocent));
  t.throws(() => parseRevocationList(`${listed[0]}\nssh-ed25519 AAAA\n`), { code: 'KRL_INVALID', message: /Line 2/ });
});

t.test('refuses a list that it does not wholly understand', async (t) => {
  const extension = (critical) => new Writer().text('x@example.com').boolean(critical).text('').finish();
  const certificates = (type, body) => krlSection(1, Buffer.concat([strings('', ''), krlSection(type, body)]));
  const range = (first, last) => new Writer().uint64(first).uint64(last).finish();
  const keys = krlSection(2, strings(listed[0].blob));
  const cases = [
    [krl(keys).subarray(0, -1), /cut short/],
    [krl(keys).fill(2, 11, 12), /format 2/],
    [krl(krlSection(9, '')), /unknown type 9/],
    [krl(krlSection(4, '')), /signature/],
    [krl(krlSection(5, strings('short'))), /wrong length/],
    [krl(krlSection(255, extension(true))), /x@example.com/],
    [krl(certificates(0x39, extension(true))), /x@example.com/],
    [krl(certificates(0x24, '')), /unknown type 36/],
    [krl(certificates(0x21, range(2n, 1n))), /ends before/],
    [krl(keys).toString(), /pass its bytes/],
    [Buffer.alloc(17 * 1024 * 1024), /over \d+ bytes/],
  ];
  for (const [list, message] of cases)
    t.throws(() => parseRevocationList(list), { code: 'KRL_INVALID', message }, `${message}`);
  const { isRevoked } = parseRevocationList(
    krl(krlSection(255, extension(false)), keys, certificates(0x21, range(0n, 5n))),
  );
  t.same([listed[0], issue({ serial: 5 }), issue({ serial: 0 })].map(isRevoked), [true, true, false]);
});
