import { compilePolicy } from '@sallyport/policy';
import t from 'tap';
import { MAX_LISTED, TerminalSearch } from '../../src/supervisor/sharing/search.ts';

const TERMINALS = 10_000;
const RECORD = { keystrokes: false, input: true, unlimited: false };

t.test('a list among many terminals lets other work run, and puts those that wait first', async (t) => {
  const policy = compilePolicy(`
    version: 1
    users: { bob: {} }
    targets: { web1: { address: "192.0.2.1:22", trustOnFirstUse: true } }
    rules: [{ name: pairing, who: [bob], targets: [web1], logins: ["*"], allow: [watch] }]`);
  const sessionOf = (number) => {
    const grant = { record: RECORD, ...(number === 7 && { moderated: [{ rule: 'eyes', by: ['lee'], count: 1 }] }) };
    const opening = { terminal: true, target: 'web1', login: `login${number}` };
    const activity = { number: 0, opening, grant, startedAt: (number - TERMINALS) * 1000 };
    return [
      number,
      { id: `${number}`, user: 'alice', phase: 'active', upstreams: new Map(), activities: new Map([[0, activity]]) },
    ];
  };
  const sessions = new Map(Array.from({ length: TERMINALS }, (_, number) => sessionOf(number)));
  const search = new TerminalSearch({ sessions, control: { policy, store: { node: 'one' }, lockOn() {} } });

  let turns = 0;
  let ticker;
  const tick = () => (ticker = setImmediate(() => (turns++, tick())));
  tick();
  const { items, hasMore } = await search.find({ guest: { user: 'bob' } });
  clearImmediate(ticker);
  t.ok(turns >= TERMINALS / 256, `${turns} turns`);
  t.same([items.length, hasMore], [MAX_LISTED, true]);
  t.has(items, [{ session: '7', state: 'waiting' }, { session: '9999' }, { session: '9998' }]);
});
