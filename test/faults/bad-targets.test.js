// Targets that break the protocol, on the one worker that carries everybody.
import { once } from 'node:events';
import t from 'tap';
import { Data, GlobalRequest, Open, OpenConfirmation } from '../../packages/ssh/src/channel/messages.ts';
import { Request, Success, WindowAdjust } from '../../packages/ssh/src/channel/messages.ts';
import { NOTHING, Rogue, openMessage } from '../../packages/ssh/test/support/rogue.js';
import { NO_PENALTIES, startLoad, unrecorded } from './load.js';
import { roundTrip, startBackends, startRig } from './rig.js';
import { hostKey, startTarget } from './target.js';

const many = (count, payload) => Array(count).fill(payload);

async function confirm(rogue, maxPacket = 32_768) {
  await rogue.logIn();
  const { sender: channel } = Open.decode(await rogue.expect(Open.number));
  rogue.send(OpenConfirmation.encode({ channel, sender: 0, window: 1, maxPacket, data: NOTHING }));
  return channel;
}

/** Behaves until the command runs, and then sends what `payloads(channel, rogue)` gives. */
const running = (payloads) => async (rogue) => {
  const channel = await confirm(rogue);
  await rogue.expect(Request.number);
  rogue.send(Success.encode({ channel }));
  await rogue.expect(Data.number);
  rogue.send(...payloads(channel, rogue));
};

const request = (channel, type, data = NOTHING) => Request.encode({ channel, type, wantReply: true, data });

const MISDEEDS = {
  'endless-banner': ({ stream }) => stream.write('not yet\r\n'.repeat(5000)),
  'huge-packet': ({ stream }) => stream.write(Buffer.concat([Buffer.from('SSH-2.0-Big\r\n'), Buffer.alloc(64, 0x7f)])),
  'channel-before-login': async (rogue) => {
    await rogue.reachAuth();
    rogue.send(openMessage());
  },
  'no-packet-size': (rogue) => confirm(rogue, 0),
  garbage: running((_, { stream }) => (stream.write(Buffer.alloc(300_000, 0x55)), [])),
  'cut-exit-status': running((channel) => [request(channel, 'exit-status', Buffer.of(0))]),
  'unknown-channel': running((channel) => [Data.encode({ channel: channel + 99, data: Buffer.of(1) })]),
  'window-overflow': running((channel) => many(2, WindowAdjust.encode({ channel, bytesToAdd: 2 ** 32 - 1 }))),
  'window-ignored': running((channel) => many(600, Data.encode({ channel, data: Buffer.alloc(32_768) }))),
  'flood-of-requests': running((channel) => many(5000, request(channel, 'xon-xoff', Buffer.of(1)))),
  'flood-of-refusals': running((channel) => [
    ...many(3000, GlobalRequest.encode({ type: 'unknown', wantReply: true, data: NOTHING })),
    ...Array.from({ length: 3000 }, (_, sender) => openMessage({ sender: sender + 1 })),
    Data.encode({ channel: channel + 9999, data: Buffer.of(1) }),
  ]),
};

const backends = await startBackends(t);
const dropped = {};
for (const [name, misbehave] of Object.entries(MISDEEDS)) {
  backends.policy.targets[name] = await startTarget(t, async (socket) => {
    dropped[name] = Promise.race([once(socket, 'end'), once(socket, 'close')]).catch(() => 'reset');
    await misbehave(new Rogue(socket, 'server', { hostKeys: [hostKey] }));
  });
}
const rig = await startRig(t, { backends, config: { workers: 1, limits: NO_PENALTIES } });
const user = await rig.login('bob');
const jump = async (host) => rig.login('deploy', { stream: await user.dial({ host, port: 22 }) });
const { stdout: sibling } = await (await jump('web1')).shell();
const load = startLoad(rig, 2);

/** What the user is told. They read no output until the target is dropped, so that its window runs out. */
async function runOn(client, name) {
  try {
    const { stdin, stdout, stderr, exited } = await client.spawn('cat');
    stdin.write('g');
    await dropped[name];
    stdout.resume();
    const told = (await stderr.toArray()).join('');
    return (await exited).exitCode === null ? told : 'an exit status was invented';
  } catch (error) {
    return error.message;
  }
}

for (const name of Object.keys(MISDEEDS)) {
  await t.test(name, async (t) => {
    await using client = await jump(name);
    const told = await runOn(client, name);
    t.match(told, name, `the user is told: ${told.trim()}`);
    await dropped[name];
    t.equal(await roundTrip(sibling), 'ping', "the user's other jump goes on");
  });
}

await t.test('other sessions went on, and the audit is whole', async (t) => {
  await load.succeed(5);
  user.close();
  const outcomes = await load.stop();
  t.same(
    outcomes.filter(({ error }) => error),
    [],
    'no other session suffered',
  );
  t.same(unrecorded(outcomes, await rig.checkAudit(t)), []);
  t.equal(await rig.metric('worker_restarts_total'), 0);
  t.same(rig.errors(), []);
});
