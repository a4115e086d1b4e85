// What a guest's screen shows, beside the owner's.
import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { ESCAPE_KEY, PEERS, actorsOf, makePeople } from './people.js';

const SIZE = { cols: 80, rows: 24 };
/** Draws once, and never again. */
const FULL_SCREEN = String.raw`printf '\033[?1049h\033[H'; seq -f 'row-%070g' 23; printf end-of-rows; read go`;

const unwrapped = (text) => text.replace(/\s/g, '');
function withScrollback({ window: { buffer } }) {
  const row = (_, index) => buffer.normal.getLine(index).translateToString(true);
  return unwrapped(Array.from({ length: buffer.normal.length }, row).join(''));
}

await t.test("a guest's screen", async (t) => {
  if (!needs(t, ...PEERS)) return;
  const people = await makePeople(t);
  const scene = await startScene(t, { edit: people.add });
  const { enter, open, start } = actorsOf(scene, people);
  const looksLike = (guest, owner) => waitFor(() => guest.screen() === owner, 'the same picture');
  async function fullScreen(t) {
    const alice = await start(t, 'alice', FULL_SCREEN, { size: SIZE });
    await alice.sees('end-of-rows');
    return { id: alice.id, picture: alice.screen() };
  }
  async function moderated(t, command) {
    const dora = await start(t, 'dora', command, { size: SIZE });
    await dora.sees('waiting for');
    const lee = await enter(t, 'lee', `watch ${dora.id}`, { size: SIZE });
    return { dora, lee };
  }

  await t.test('notices in a full-screen program are all legible, and a larger window mends the picture', async (t) => {
    const { id, picture } = await fullScreen(t);
    const carol = open(t, 'carol', `watch ${id}`, { size: { cols: 40, rows: 12 } });
    await waitFor(() => unwrapped(carol.screen()).includes('truepicture'), 'the hint');
    t.match(unwrapped(carol.screen()), /^sallyport:youwatchalice.*qleaves\.sallyport:theirterminalis80x24/);
    carol.resize(SIZE);
    await looksLike(carol, picture);
  });

  await t.test('a notice does not cover a full-screen program for good', async (t) => {
    const { id, picture } = await fullScreen(t);
    const carol = await enter(t, 'carol', `watch ${id}`, { size: SIZE });
    await carol.sees('you watch alice');
    await looksLike(carol, picture);
    t.pass();
  });

  await t.test('a command that clears the screen cannot hide from its moderator', async (t) => {
    const { lee } = await moderated(t, 'clear; echo wiped-$((1+1)); read go # the-tail');
    await lee.sees(/^wiped-2$/m);
    t.notMatch(lee.screen(), 'the-tail', 'the control');
    lee.type(`${ESCAPE_KEY}?`);
    await lee.sees('the-tail');
  });

  await t.test('nor can a long one behind a full-screen program', async (t) => {
    const command = `${FULL_SCREEN} # the-head ${'0123456789'.repeat(300)} the-tail`;
    const { dora } = await moderated(t, command);
    await waitFor(() => dora.window.buffer.active.type === 'alternate' && dora.screen().endsWith('end-of-rows'));
    const lou = await enter(t, 'lou', `watch ${dora.id}`, { size: SIZE });
    await lou.sees('you moderate');
    t.ok(withScrollback(lou).includes(unwrapped(command)));
  });
});
