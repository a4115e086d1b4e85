// How long a user waits after wrong one-time codes.
import t from 'tap';
import { CodeGuesses } from '../../services/gateway/src/supervisor/code-guesses.ts';

t.test('the wait begins after ten guesses, doubles up to a limit, and ends with a right code', async (t) => {
  const guesses = new CodeGuesses();
  const seconds = [];
  for (let now = 0, made = 0; made < 17; made++) {
    const wait = guesses.take('alice', now);
    seconds.push(wait / 1000);
    if (wait > 0) t.equal(guesses.take('alice', (now += wait)), 0);
  }
  t.same(seconds, [...Array(10).fill(0), 30, 60, 120, 240, 480, 900, 900]);
  guesses.wasRight('alice');
  t.equal(guesses.take('alice', 0), 0);
});
