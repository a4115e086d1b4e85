// A gateway with its default limits, under what the internet and a busy office bring.
import { once } from 'node:events';
import t from 'tap';
import { generateKey, payloads } from '@sallyport/ssh';
import { seededRandom } from './load.js';
import { refusal, roundTrip, startRig } from './rig.js';

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, n) => make(n)));
const rig = await startRig(t);

await t.test('a hundred parallel logins from one address get in', async (t) => {
  const streams = await times(100, () => rig.dial());
  await rig.untilMetric('connections_unauthenticated', 100);
  const answers = await times(100, async (n) => {
    await using client = await rig.login('alice+web1', { stream: streams[n] });
    return (await client.exec(`echo ${n}`)).stdout;
  });
  t.same(
    answers,
    answers.map((_, n) => `${n}\n`),
  );
  t.equal(await rig.metric('connections_refused_total'), 0);
});

await t.test('among 2,000 silent or garbage connections, a user logs in and a live session answers', async (t) => {
  await using live = await rig.login();
  const { stdout: shell } = await live.shell();
  const random = seededRandom(8);
  const bytes = (length) => Buffer.from(Array.from({ length }, () => random() * 256));
  const openings = ['', '', 'SSH-2.0-Slow', 'SSH-2.0-Idle\r\n'];
  const garbage = [() => 'GET / HTTP/1.1\r\n\r\n', () => bytes(600), () => `SSH-2.0-Junk\r\n${bytes(600)}`];
  const [idle, noisy] = [[], []];
  for (let round = 0; round < 20; round++) {
    await times(100, async (n) => {
      const [quiet, loud] = await Promise.all([rig.dial(`127.0.2.${1 + n}`), n < 25 && rig.dial(`127.0.3.${1 + n}`)]);
      idle.push(quiet.resume());
      quiet.write(openings[n % openings.length]);
      if (loud) noisy.push(loud.resume().end(garbage[n % garbage.length]()));
    });
    if ((await roundTrip(shell, `round ${round}`)) !== `round ${round}`) t.fail('the live session is garbled');
  }
  await rig.until(() => noisy.every((socket) => socket.closed), 'the garbage to be dropped');
  await rig.untilMetric('connections_unauthenticated', 2000);

  await using user = await rig.login();
  t.has(await user.exec('echo in'), { stdout: 'in\n' });
  t.equal(await roundTrip(shell), 'ping');
  t.equal(idle.filter((socket) => socket.closed).length, 0, 'all were open meanwhile');
  t.equal((await rig.audit()).filter(({ source }) => /^127\.0\.[23]\./.test(source)).length, 0, 'they took no event');
  for (const socket of idle) socket.destroy();
});

await t.test('the channels of a session that takes nothing share one budget', async (t) => {
  const [channels, budget, window] = [16, 32 * 2 ** 20, 256 * 1024];
  await using client = await rig.login('bob+web1');
  await times(channels, async () => {
    const channel = await client.openChannel('session');
    channel.receive({ data() {}, eof() {}, request() {}, close() {} });
    await channel.request('exec', payloads.exec.encode({ command: Buffer.from('flood') }));
  });
  const taken = async () => (await rig.list('/v1/sessions?state=active&user=bob'))[0].bytesOut;
  await rig.until(async () => (await taken()) >= budget, 'the budget to be used');
  // A command's answer queues behind all that the target may send.
  t.has(await client.exec('echo through'), { stdout: 'through\n' });
  const bytes = await taken();
  t.ok(bytes <= budget + (channels + 1) * 2 * window, `the gateway took ${bytes} bytes`);
});

await t.test('the audit is whole', async (t) => {
  await rig.checkAudit(t);
});

await t.test('the failed logins of a scanner are summed', async (t) => {
  const auth = [await generateKey('ed25519')];
  const streams = await times(50, () => rig.dial('127.0.4.1'));
  await rig.untilMetric('connections_unauthenticated', 50);
  await times(50, (n) => refusal(rig.login(`guess${n}`, { stream: streams[n], auth })));
  await rig.untilIdle();
  t.same(rig.errors(), []);

  // The sums are written each minute, and when the node stops.
  await rig.stop();
  const next = await startRig(t, {
    backends: rig.backends,
    dataDir: rig.dataDir,
    config: { workers: 1, limits: { loginTime: '300ms' } },
  });
  const listed = await next.audit({ type: 'auth.failure' });
  const sums = await next.audit({ type: 'auth.summary' });
  t.equal(listed.length + sums.reduce((sum, { count }) => sum + count, 0), 50);
  t.ok(sums.every(({ source }) => source === '127.0.4.1'));

  await t.test('the time to log in has a limit', async (t) => {
    const [mute, slow] = await times(2, () => next.dial());
    slow.write('SSH-2.0-Slow\r\n');
    await once(mute.resume(), 'close');
    t.match(Buffer.concat(await slow.toArray()).toString('latin1'), /the login took too long/);
    await next.untilMetric('connections_unauthenticated', 0);
  });
});
