import { PassThrough } from 'node:stream';
import t from 'tap';
import { ThreadShare } from '../src/portal/terminal/thread-share.ts';

t.test(
  'a person is charged once for the promises and ticks that their data starts, and for nothing later',
  async (t) => {
    let now = 0;
    t.intercept(performance, 'now', { value: () => now });
    const share = new ThreadShare();
    const charged = [];
    share.charge = (person, usedMs) => (charged.push([person, usedMs]), 0);
    const [socket, session] = [new PassThrough(), new PassThrough()];
    const { promise: over, resolve } = Promise.withResolvers();
    socket.on('data', async () => {
      now += 1;
      await Promise.resolve();
      now += 10;
      process.nextTick(() => session.write('x'));
      setImmediate(() => resolve((now += 1000)));
    });
    session.on('data', () => (now += 100));
    for (const stream of [socket, session]) share.meter('alice', stream);
    setImmediate(() => socket.write('x'));
    await over;
    t.same(charged, [['alice', 111]]);
  },
);
