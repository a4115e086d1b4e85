// A target hangs or dies at each phase of being reached, while other sessions come and go.
import { once } from 'node:events';
import t from 'tap';
import { acceptSession } from '@sallyport/ssh';
import { NO_PENALTIES, startLoad, unrecorded } from './load.js';
import { commandRefusal, refusal, roundTrip, startBackends, startRig } from './rig.js';
import { serveTarget, startTarget, takeChannel } from './target.js';
import { wireOver } from './wire.js';

const never = new Promise(() => {});
const failing = (fail) => () => (fail(), never);

/** `serve` calls `fail` when its phase has come. `use` gives what the user is told, and defaults to a command. */
const PHASES = {
  greeting: { serve: (_wire, fail) => fail() },
  offer: { serve: (wire, fail) => wire.write('SSH-2.0-Brief\r\n', fail) },
  keys: { serve: (wire, fail) => serveTarget(wire, { onKex: fail }) },
  login: { serve: (wire, fail) => serveTarget(wire, { auth: { publickey: () => (fail(), 'reject') } }) },
  channel: { serve: (wire, fail) => serveTarget(wire, { onChannel: failing(fail) }) },
  request: {
    serve: (wire, fail) =>
      serveTarget(wire, {
        onChannel: (open) => open.accept().receive({ request: fail, data() {}, eof() {}, close() {} }),
      }),
  },
  forward: {
    serve: (wire, fail) => serveTarget(wire, { onChannel: failing(fail) }),
    use: (client) => refusal(client.dial(backends.echo)),
  },
  program: {
    serve: (wire, fail) =>
      serveTarget(wire, {
        onChannel: (open) => acceptSession(open, { exec: (_, { stdin }) => once(stdin, 'data').then(failing(fail)) }),
      }),
    use: lastWords,
  },
  rekey: {
    serve(wire, fail) {
      const exec = async (_, { stdin }) => {
        await once(stdin, 'data');
        connection.rekey().catch(() => {});
        return once(wire, 'data').then(failing(fail));
      };
      const connection = serveTarget(wire, { onChannel: (open) => acceptSession(open, { exec }) });
    },
    use: lastWords,
  },
};

async function lastWords(client) {
  const { stdin, stderr, exited } = await client.spawn('cat');
  stdin.write('go');
  const told = (await stderr.toArray()).join('');
  return (await exited).exitCode === null ? told : 'an exit status was invented';
}

const backends = await startBackends(t);
const cases = [];
for (const [phase, { serve, use = commandRefusal }] of Object.entries(PHASES)) {
  for (const way of ['hangs', 'dies']) {
    const one = { target: `${way}-at-${phase}`, use, failures: 0, mended: false };
    backends.policy.targets[one.target] = await startTarget(t, (socket) => {
      if (one.mended) return serveTarget(socket, { onChannel: takeChannel });
      const wire = wireOver(socket);
      return serve(wire, () => {
        one.failures++;
        if (way === 'hangs') wire.cut();
        else socket.resetAndDestroy();
      });
    });
    cases.push(one);
  }
}

const config = { ssh: { keepalive: '2s' }, limits: { ...NO_PENALTIES, connectTime: '10s' } };
const rig = await startRig(t, { backends, config });
const bystander = await rig.login();
const { stdout: shell } = await bystander.shell();
const load = startLoad(rig, 2);
await load.succeed(5);

// All at once, since each hang takes its time limit.
const told = await Promise.all(cases.map(async (one) => one.use((one.client = await rig.login(`bob+${one.target}`)))));
for (const [index, one] of cases.entries()) {
  await t.test(one.target, async (t) => {
    // A target that dies before its version is tried again. A reset can overtake the version.
    const tries = { 'dies-at-greeting': [4], 'dies-at-offer': [1, 2, 3, 4] }[one.target] ?? [1];
    t.ok(tries.includes(one.failures), `the phase was reached ${one.failures} times`);
    t.match(told[index], one.target, `the user is told: ${told[index].trim()}`);
    t.match(told[index], /did not answer|ECONNRESET|connection (to \S+ )?(failed|was lost)/, 'with the cause');
    one.mended = true;
    const works = () => one.client.exec('echo back').catch(() => undefined);
    t.has(await rig.until(works, 'the same session to reach it again'), { stdout: 'back\n' });
    one.client.close();
  });
}

await t.test('other sessions went on, and the audit is whole', async (t) => {
  t.equal(await roundTrip(shell), 'ping');
  bystander.close();
  const outcomes = await load.stop();
  t.same(
    outcomes.filter(({ error }) => error),
    [],
    'no other session suffered',
  );
  t.same(unrecorded(outcomes, await rig.checkAudit(t)), []);
  t.same(rig.errors(), []);
});
