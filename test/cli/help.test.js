import { readFileSync } from 'node:fs';
import t from 'tap';
import { createProgram } from '../../services/cli/src/program.ts';
import { runCli } from '../support/gateway.js';

const page = (name) => readFileSync(new URL(`../../docs/${name}.md`, import.meta.url), 'utf8');

function leavesOf(command, path = []) {
  if (command.commands.length === 0) return [{ name: path.join(' '), command }];
  return command.commands.flatMap((child) => leavesOf(child, [...path, child.name()]));
}

/** The command that a line would run. Throws if its words or options are wrong. */
async function commandOf(line) {
  const program = await createProgram();
  let reached;
  for (const { name, command } of leavesOf(program)) command.action(() => void (reached = name));
  const words = line.split(/ [<>|#]/)[0].match(/'[^']*'|"[^"]*"|\S+/g);
  await program.parseAsync(
    words.slice(1).map((word) => word.replace(/^(['"])(.*)\1$/, '$2')),
    { from: 'user' },
  );
  return reached;
}

t.test('every command has examples that parse, and is in the manual', async (t) => {
  const manual = page('cli');
  for (const { name, command } of leavesOf(await createProgram())) {
    const reached = await Promise.all(command.examples.map(commandOf));
    t.same([...new Set(reached)], [name], `examples of ${name}`);
    t.match(manual, new RegExp(`\`${name}[ \`]`), `${name} is in the manual`);
  }
});

t.test("the manual's examples parse", async (t) => {
  for (const name of ['cli', 'getting-started']) {
    const lines = page(name).match(/^sallyport .*/gm);
    for (const line of lines.filter((text) => !text.includes('--help'))) t.ok(await commandOf(line), line);
  }
});

t.test('serve loads no other command', async (t) => {
  t.same(
    leavesOf(await createProgram('serve')).map(({ name }) => name),
    ['serve'],
  );
});

t.test('help, version and a wrong command line', async (t) => {
  t.match(await runCli(['--help']), { code: 0, stdout: /sessions[^]*Exit statuses/ });
  t.match(await runCli(['rule', 'add', '--help']), { code: 0, stdout: /--allow[^]*Examples:\n {2}sallyport rule add/ });
  t.match(await runCli(['--version']), { code: 0, stdout: /^\d+\.\d+\.\d+\n$/ });
  t.match(await runCli([]), { code: 2, stderr: /Usage: sallyport/ });
  t.match(await runCli(['sesions']), { code: 2, stderr: /unknown command[^]*Did you mean/ });
  t.match(await runCli(['audit', 'list', '--since', '2026-02-30']), { code: 2, stderr: /Give a date/ });
  t.match(await runCli(['audit', 'list', '--limit', '0']), { code: 2, stderr: /above 0/ });
  t.notMatch((await runCli(['\x1b]0;title\x07'])).stderr, /[\x1b\x07]/, 'a wrong word is echoed as text');
});
