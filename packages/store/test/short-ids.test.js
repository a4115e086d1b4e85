import { onBothEngines, record } from './engines.js';

const idOf = (start, end) => `${start}-1111-4111-8111-1111${end}`;
const login = (session) => ({ type: 'session.start', session, user: 'alice', source: '192.0.2.1:1' });

onBothEngines((test) => {
  test('the start or end of an id finds all that have it', async (t, site) => {
    const store = await site.open();
    const ids = [...'0189af'].map((digit) => idOf(digit.repeat(8), `abcdef0${digit}`));
    await store.audit.append(ids.map(login));
    await record(store, idOf('22222222', 'abcdef00'), ['one', 'two', 'three'], { session: ids[0] });
    for (const id of ids) {
      for (const part of [id.slice(-8), id.slice(0, 8), id.slice(1)])
        t.same(await store.ids.matching('session', part), [id], part);
    }
    t.same(await store.ids.matching('session', '1111-4111'), [], 'not the middle');
    t.same(await store.ids.matching('session', '22222222'), [], 'not a recording');
    t.same(await store.ids.matching('recording', 'abcdef00'), [idOf('22222222', 'abcdef00')]);

    const twin = idOf('77777777', 'abcdef00');
    await store.audit.append([login(twin)]);
    t.same(await store.ids.matching('session', 'abcdef00'), [ids[0], twin], 'a new one, after an earlier answer');

    const pruned = idOf('33333333', '33333333');
    await store.audit.append([{ type: 'recording.view', session: pruned, actor: 'ann', recording: 'r0' }]);
    t.same(await store.ids.matching('session', '33333333'), [pruned], 'one that only events name');
  });
});
