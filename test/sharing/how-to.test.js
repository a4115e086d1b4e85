import t from 'tap';
import { followHowTo, textsOf, withArguments } from '../support/how-to.js';
import { needs } from '../support/peers.js';
import { startScene } from '../support/scene.js';
import { PEERS, actorsOf, makePeople } from './people.js';

const PAGE = 'how-to/moderate-sessions.md';

t.test(PAGE, async (t) => {
  if (!needs(t, ...PEERS, 'jq')) return;
  const people = await makePeople(t);
  const scene = await startScene(t, { edit: (policy, at) => (people.add(policy, at), policy.rules.pop()) });
  const { argsOf, start, enter } = actorsOf(scene, people);
  const shellOf = (name) => ({ programs: { ssh: withArguments('ssh', ...argsOf(name).slice(0, 2)) } });
  let dora;
  await followHowTo(t, PAGE, {
    gateway: scene.gateway,
    replace: { '@gw.example': '@gw', deploy: scene.sshd.login, '3f9c21ab/0': /\w{8}\/0/ },
    shells: { dora: shellOf('dora'), lee: shellOf('lee') },
    fails: [/uptime/],
    before: {
      async 'Open a terminal'() {
        dora = await start(t, 'dora', '');
        await dora.sees('waiting for');
        t.match(dora.raw(), textsOf(PAGE, 'text')[0].replace(/…\n$/, ''));
      },
      async 'Moderate it'() {
        await enter(t, 'lee', `join ${dora.id}`);
        await dora.event('recording.start');
      },
      'Check the record': () => dora.event('shell.end'),
    },
  });
});
