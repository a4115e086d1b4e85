import t from 'tap';
import { pathOf, statesOf, transitionsOf } from '../../../../scripts/statecharts.js';
import { MACHINES } from './machines.js';

const [transport, , serverAuth] = MACHINES;
const everyTransition = ({ root }) =>
  statesOf(root).flatMap((from) => transitionsOf(from).map((transition) => ({ from: pathOf(from), ...transition })));

function waysInto(machine, state) {
  const isInside = (path) => path.split('.')[0] === state;
  return everyTransition(machine)
    .filter(({ from, target }) => target && isInside(pathOf(target)) && !isInside(from))
    .map(({ from, event, guard }) => ({ from, event, guard }));
}

t.test('every machine refuses what it does not list', async (t) => {
  for (const machine of MACHINES) {
    const catchAlls = everyTransition(machine).filter(({ event }) => event === '*');
    t.strictSame(
      catchAlls,
      [{ from: '', event: '*', guard: undefined, target: undefined, actions: ['refuse'] }],
      machine.id,
    );
  }
});

t.test('no path leads to a channel without authentication', async (t) => {
  const passing = everyTransition(transport).filter(({ actions }) => actions.includes('toConnection'));
  const direct = statesOf(transport.root).filter(({ entry }) => entry.includes('openDirectPath'));
  t.strictSame(
    [...passing.map(({ from }) => from), ...direct.map(pathOf)],
    ['connected.open', 'connected.rekeying', 'connected.open'],
  );
  t.strictSame(waysInto(transport, 'connected'), [
    { from: 'authenticating.open', event: 'authenticated', guard: undefined },
  ]);
  t.strictSame(waysInto(serverAuth, 'authenticated'), [{ from: 'deciding', event: 'decided', guard: 'accepted' }]);
});
