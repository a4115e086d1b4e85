// The Files panel without a browser: the page's transfers and the node's service, through a gateway to a real sshd.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import t from 'tap';
import { FILE_TIMES, FileService } from '../../services/admin/src/portal/files/service.ts';
import { MAX_ENTRIES } from '../../services/admin/src/portal/files/listing.ts';
import { MAX_TRANSFERS_PER_PERSON, TransferSlots } from '../../services/admin/src/portal/files/slots.ts';
import { FileLink } from '../../services/console/src/portal/files/link.ts';
import { readDirectory } from '../../services/console/src/portal/files/listing.ts';
import { Pacer } from '../../services/console/src/portal/files/pacer.ts';
import { hasEnded, Transfers } from '../../services/console/src/portal/files/transfers.ts';
import { keygen } from '../support/openssh.js';
import { GESFTPSERVER, needs } from '../support/peers.js';
import { runOk, waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { hashOf, SFTP_SERVER, sftpTarget } from './sftp-target.js';

const IS_ROOT = process.getuid() === 0;
/** Root is then bound by permissions like anyone else. */
const UNPRIVILEGED = `exec ${IS_ROOT ? 'setpriv --bounding-set=-all --inh-caps=-all' : ''} ${SFTP_SERVER}`;
const FRAME_BYTES = 65 * 1024;

t.test('a slow network holds little in front of the terminal, and a fast one is filled', async (t) => {
  let now = 0;
  t.intercept(performance, 'now', { value: () => now });
  /** Gives the longest that a block queued, and the bytes under way at the end. */
  async function simulate(bytesPerMs, roundTripMs, firstRoundTripMs = roundTripMs) {
    const pacer = new Pacer();
    const [underWay, reserved] = [[], []];
    let [freeAt, longestMs] = [now, 0];
    const reserve = () => void pacer.reserve().then((length) => (reserved.push(length), reserve()));
    reserve();
    for (let blocks = 0; blocks < 1000; blocks++) {
      await new Promise(setImmediate);
      for (const length of reserved.splice(0)) {
        longestMs = Math.max(longestMs, freeAt - now);
        freeAt = Math.max(freeAt, now) + length / bytesPerMs;
        const { promise, resolve } = Promise.withResolvers();
        underWay.push({ length, at: freeAt + (blocks < 100 ? firstRoundTripMs : roundTripMs), resolve });
        void pacer.carry(length, promise);
      }
      const next = underWay.shift();
      now = next.at;
      next.resolve();
    }
    return { longestMs, bytes: underWay.reduce((sum, { length }) => sum + length, 0) };
  }
  t.ok((await simulate(250, 40)).longestMs < 150, 'at 2 Mbit/s');
  t.ok((await simulate(100_000, 40)).bytes > 900_000, 'at 800 Mbit/s');
  t.ok((await simulate(100_000, 200, 5)).bytes > 900_000, 'after a move to a network with more delay');
});

t.test('through a gateway', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server', 'gesftpserver')) return;
  const target = sftpTarget(t);
  const { at, names, text, serve } = target;
  const scene = await startScene(t, { sshd: target.sshd, config: { workers: 1 } });
  const client = await scene.client(t);

  function openPanel(t, { times, slots = new TransferSlots(), user = 'alice' } = {}) {
    const link = new FileLink((frame) => service.receive(Buffer.from(frame)) || link.close('The frame was refused'));
    const send = (frame) => (frame.length < FRAME_BYTES ? link.receive(frame) : link.close('The frame is too long'));
    const service = new FileService({ client, user, slots, send, times: { ...FILE_TIMES, ...times } });
    t.teardown(() => service.close());
    const transfers = new Transfers(link);
    /** Agrees to replace, and gives the state and the notes. */
    async function upload(name, content) {
      let asked;
      const stop = transfers.subscribe(() => {
        const { question } = transfers.snapshot().at(-1);
        asked ??= question?.text;
        question?.press();
      });
      await transfers.upload(at(name), new File([content], name));
      stop();
      const { state, notes } = transfers.snapshot().at(-1);
      return { state, asked, notes: notes.join('. ') };
    }
    return { service, link, transfers, upload, call: link.call.bind(link) };
  }

  const replacers = {
    OpenSSH: undefined,
    'a server that cannot rename over a file': `exec ${SFTP_SERVER} -P posix-rename`,
    gesftpserver: `exec ${GESFTPSERVER}`,
  };
  for (const [server, command] of Object.entries(replacers)) {
    await t.test(`a replaced file keeps its mode, and a link to it stays a link, with ${server}`, async (t) => {
      serve({ real: 'old' }, command);
      fs.chmodSync(at('real'), 0o750);
      fs.symlinkSync('real', at('link'));
      const content = randomBytes(300_001);
      t.same(await openPanel(t).upload('link', content), {
        state: 'done',
        asked: `This is a link to ${at('real')} (3 B).`,
        notes: '',
      });
      t.equal(hashOf(fs.readFileSync(at('real'))), hashOf(content));
      t.equal(fs.statSync(at('real')).mode & 0o7777, 0o750);
      t.equal(fs.readlinkSync(at('link')), 'real');
      t.same(names(), ['link', 'real']);
    });
  }

  await t.test('the node reads one listing at a time', async (t) => {
    serve({ file: '' });
    const { call } = openPanel(t);
    const first = call('list', { path: at('.') });
    await t.rejects(call('list', { path: at('.') }), /Another directory is being listed/);
    t.match(await first, { entries: [{ name: 'file' }] });
  });

  await t.test('a name of the greatest length can be uploaded', async (t) => {
    serve();
    const name = `x${'é'.repeat(127)}`;
    t.match(await openPanel(t).upload(name, 'long'), { state: 'done' });
    t.same(names(), [name]);
  });

  await t.test('only regular files move', async (t) => {
    serve();
    await runOk('mkfifo', [at('fifo')]);
    fs.mkdirSync(at('folder'));
    fs.symlinkSync('nowhere', at('dangling'));
    const { call, upload } = openPanel(t);
    for (const path of ['fifo', '/dev/zero']) await t.rejects(call('download', { path }), /not a regular file/, path);
    await t.rejects(call('download', { path: 'dangling' }), /No such file/);
    await t.rejects(call('download', { path: 'a\0b' }), /cannot contain a NUL/);
    await t.rejects(call('list', { path: 'a/'.repeat(3000) }), /at most 4096 bytes/);
    const refusals = { fifo: /not a regular file/, folder: /is a directory/, dangling: /leads to no file/ };
    for (const [name, notes] of Object.entries(refusals)) t.match(await upload(name, 'x'), { state: 'failed', notes });
    t.same(names(), ['dangling', 'fifo', 'folder']);
  });

  await t.test('permissions hold', async (t) => {
    serve({ secret: 'x', theirs: 'old' }, UNPRIVILEGED);
    fs.chmodSync(at('secret'), 0);
    fs.mkdirSync(at('shut'), 0o500);
    const { call, upload } = openPanel(t);
    await t.rejects(call('download', { path: 'secret' }), /Permission denied/);
    t.match(await upload('shut/new', 'x'), { state: 'failed', notes: /Permission denied/ });
    // Only root can make a file of another owner.
    if (!IS_ROOT) return;
    fs.chownSync(at('theirs'), 1234, 1234);
    t.match(await upload('theirs', 'new'), { state: 'failed', notes: /cannot keep the owner and group/ });
    t.same([text('theirs'), names()], ['old', ['secret', 'shut', 'theirs']]);

    serve({ theirs: 'old' });
    fs.chownSync(at('theirs'), 1234, 1235);
    t.match(await openPanel(t).upload('theirs', 'new'), { state: 'done' });
    t.match(fs.statSync(at('theirs')), { uid: 1234, gid: 1235 });
  });

  await t.test('a target with no room keeps the old file', async (t) => {
    serve({ kept: 'old' }, `trap '' XFSZ; ulimit -f 200; exec ${SFTP_SERVER}`);
    t.match(await openPanel(t).upload('kept', randomBytes(1e6)), {
      state: 'failed',
      notes: 'Its disk or quota may be full. Nothing was changed on the target',
    });
    t.same([text('kept'), names()], ['old', ['kept']]);
  });

  await t.test('an SFTP server that dies in an upload has its part removed over a new channel', async (t) => {
    serve({ kept: 'old' }, `ulimit -c 0; ulimit -f 200; exec ${SFTP_SERVER}`);
    t.match(await openPanel(t).upload('kept', randomBytes(1e6)), { state: 'failed', notes: 'Nothing was changed' });
    t.same([text('kept'), names()], ['old', ['kept']]);
  });

  await t.test('an upload gets its name only if it is whole and the name is still free', async (t) => {
    serve();
    const { call } = openPanel(t);
    const { transfer } = await call('upload', { path: 'new', replace: false });
    await call('write', { transfer }, Buffer.from('four'));
    await t.rejects(call('finish', { transfer, size: 5 }), /has 4 of 5 bytes/);
    fs.writeFileSync(at('new'), 'other');
    await t.rejects(call('finish', { transfer, size: 4 }), /Another file took this name/);
    await call('cancel', { transfer });
    t.same([text('new'), names()], ['other', ['new']]);
  });

  await t.test('a file that changes while it is read, or is shorter than it says, gets a warning', async (t) => {
    serve({ log: 'one' });
    const { call } = openPanel(t);
    const { transfer } = await call('download', { path: 'log' });
    fs.appendFileSync(at('log'), ' two');
    t.equal(String((await call('read', { transfer, length: 100 })).content), 'one two');
    t.match(await call('finish', { transfer, size: 7 }), { warning: /changed on the target/ });
    const online = await call('download', { path: '/sys/devices/system/cpu/online' });
    const { content } = await call('read', { transfer: online.transfer, length: online.size });
    t.match(await call('finish', { transfer: online.transfer, size: content.length }), { warning: /but gave only/ });
  });

  await t.test('a listing stops at its limit', async (t) => {
    serve({ first: '' });
    for (let number = 1; number < MAX_ENTRIES; number++) fs.linkSync(at('first'), at(`file-${number}`));
    const { link } = openPanel(t);
    const summary = ({ entries, isCut }) => [new Set(entries.map(({ name }) => name)).size, isCut];
    t.same(summary(await readDirectory(link, '.')), [MAX_ENTRIES, false]);
    fs.linkSync(at('first'), at('one-more'));
    t.same(summary(await readDirectory(link, '.')), [MAX_ENTRIES, true]);
  });

  await t.test('a target that never answers, or that prints text, is named', async (t) => {
    serve({}, 'cat >/dev/null; exit');
    await t.rejects(openPanel(t, { times: { answerMs: 300 } }).call('list', { path: '.' }), /not answer within 0.3 s/);
    serve({}, `echo Welcome to this machine; exec ${SFTP_SERVER}`);
    const { call } = openPanel(t);
    await t.rejects(call('list', { path: '.' }), /start-up file|not SFTP/i);
    serve({ back: '' });
    t.match(await call('list', { path: '.' }), { entries: [{ name: 'back' }] }, 'the next call starts afresh');
  });

  await t.test("one person's transfers are limited across their terminals", async (t) => {
    serve({ file: 'x' });
    const slots = new TransferSlots();
    const [one, two, other] = [{}, {}, { user: 'bob' }].map((terms) => openPanel(t, { slots, ...terms }));
    const begin = ({ call }) => call('download', { path: 'file' });
    await t.rejects(one.call('download', { path: 'absent' }), /No such file/);
    for (let count = 0; count < MAX_TRANSFERS_PER_PERSON; count++) await begin(one);
    await t.rejects(begin(two), /You already have 4 transfers/);
    await t.resolves(begin(other));
    await one.service.close();
    await t.resolves(begin(two));
  });

  await t.test('many files take turns, and a question holds up no other', async (t) => {
    serve({ 0: 'old', 1: 'old' });
    const { transfers } = openPanel(t);
    const uploads = Array.from({ length: 9 }, (_, name) => transfers.upload(at(`${name}`), new File(['new'], 'x')));
    await Promise.all(uploads.slice(2));
    const states = () => transfers.snapshot().map(({ state }) => state);
    t.same(states(), ['asking', 'asking', ...Array(7).fill('done')]);
    transfers.snapshot()[0].cancel();
    transfers.snapshot()[1].question.press();
    await Promise.all(uploads);
    t.ok(transfers.snapshot().every(hasEnded));
    t.same([text('0'), text('1'), names().length], ['old', 'new', 9]);
  });

  await t.test('an upload that stands still is removed, and an unused channel is closed', async (t) => {
    serve();
    const { call } = openPanel(t, { times: { stalledMs: 200, unusedMs: 200 } });
    const { transfer, part } = await call('upload', { path: 'new', replace: false });
    const { channel } = await scene.gateway.waitForEvent({ type: 'file.remove' }, ({ path }) => path === part);
    await waitFor(async () =>
      (await scene.gateway.audit()).some((e) => e.channel === channel && /\.end$/.test(e.type)),
    );
    await t.rejects(call('write', { transfer }, Buffer.from('x')), /The transfer has ended/);
    t.same(names(), []);
  });

  await t.test('frames that our page would not send are refused', async (t) => {
    serve({ file: 'x' });
    const { service, call } = openPanel(t);
    for (const frame of ['', '\0', '\0\x02{}', '\xff\xff{'])
      t.equal(service.receive(Buffer.from(frame, 'latin1')), false);
    const { transfer } = await call('download', { path: 'file' });
    await t.rejects(call('write', { transfer }, Buffer.from('x')), /goes the other way/);
    const reads = Array.from({ length: 17 }, () => call('read', { transfer, length: 65_536 }));
    await t.rejects(Promise.all(reads), /The frame was refused/, 'over 1 MiB in flight');
  });

  await t.test('a rule with approval gives files once the request is approved', async (t) => {
    serve({ file: 'x' });
    const bob = await keygen(scene.dir, 'bob');
    await scene.setPolicy(({ users, rules }) => {
      users.bob = { keys: [bob.publicLine] };
      rules.push({ ...rules[0], name: 'files', allow: ['sftp'], approval: { by: ['bob'] } });
      rules[0].allow = ['shell'];
      for (const rule of [rules[0], rules.at(-1)]) Object.assign(rule, { destinations: undefined, binds: undefined });
    });
    const { call } = openPanel(t);
    await t.rejects(call('list', { path: '.' }), /sftp on web1 as .* needs approval, under rule files. To ask/);
    const asked = await scene.ssh(['gw', `request web1 --login ${scene.sshd.login} --reason files --json`]);
    const config = scene.configFor({ identity: bob.file });
    t.match(await scene.ssh(['bob@gw', 'approve', JSON.parse(asked.stdout).id], { config }), { code: 0 });
    t.match(await call('list', { path: '.' }), { entries: [{ name: 'file' }] });
  });
});
