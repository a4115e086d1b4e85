import { setImmediate as settle } from 'node:timers/promises';
import t from 'tap';
import { NodeLinks } from '../../src/supervisor/routes/node-links.ts';

t.test('a holder that hangs delays no link from another', async (t) => {
  const context = {
    settings: { limits: { connectMs: 60_000 }, proxyProtocolFrom: [] },
    control: { keys: { hostKeys: [] } },
    log: { warn() {} },
  };
  const asked = [];
  const link = (holder, _request, fail) => (asked.push({ holder, fail }), () => {});
  const links = new NodeLinks(context, Promise.resolve({ link }), () => ({ host: '127.0.0.1', port: 2222 }));
  const join = (holder) => links.join('web9', [holder], new MessageChannel().port1);
  const joins = [...Array.from({ length: 130 }, () => join('hung')), join('sound')];
  await settle();
  t.strictSame(
    Object.values(Object.groupBy(asked, ({ holder }) => holder)).map(({ length }) => length),
    [128, 1],
  );
  while (asked.length > 0) {
    for (const { fail } of asked.splice(0)) fail('the test is over');
    await settle();
  }
  await Promise.all(joins);
});
