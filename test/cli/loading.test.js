import { registerHooks } from 'node:module';
import t from 'tap';

const loaded = new Set();
registerHooks({
  resolve(specifier, context, next) {
    if (specifier.startsWith('@sallyport/')) loaded.add(specifier);
    return next(specifier, context);
  },
});

t.test('the commands load no workspace until an option needs one', async (t) => {
  const { createProgram } = await import('../../services/cli/src/program.ts');
  const program = await createProgram();
  let [given, complaint] = [undefined, ''];
  program
    .add('wait', 'Wait')
    .configureOutput({ writeErr: (text) => (complaint += text) })
    .timeOption('--for <duration>', 'how long', 'duration')
    .runs((_, options) => void (given = options.for));
  const wait = (...words) => program.parseAsync(['wait', ...words], { from: 'user' });

  await wait();
  t.strictSame([...loaded], []);
  await wait('--for', '1.5m');
  t.equal(given, 90_000);
  t.ok(loaded.has('@sallyport/policy'));
  await t.rejects(wait('--for', 'ever'));
  t.match(complaint, "sallyport: option '--for <duration>' argument 'ever' is invalid. Give a duration");
});
