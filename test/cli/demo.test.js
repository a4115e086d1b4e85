import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { newBrowser } from '../sign-on/browser.js';
import { needs } from '../support/peers.js';
import { run, start, waitFor } from '../support/processes.js';

const script = fileURLToPath(new URL('../../scripts/demo.js', import.meta.url));

t.test('the demo runs, stays up, and cleans up', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const demo = start(t, process.execPath, ['--conditions=sallyport-source', script]);
  await demo.waitForOutput(/sessions list [^]*npm run demo -- --sso\n/);
  const shown = demo.stdout();
  t.match(shown, /^Hello from web1, which runs \w+$[^]*^Hello from a web server/m);
  t.match(shown, /auth\.success[^]*exec\.start[^]*forward\.close .*bytesOut=[1-9][^]*access\.denied/);

  const [, config, destination] = /^ {2}ssh -F (\S+) (\S+)$/m.exec(shown);
  const shell = await run('ssh', ['-tt', '-F', config, destination], { input: 'echo $((6 * 7)); exit 3\n' });
  t.match(shell, { code: 3, stdout: /42/ }, 'the line to paste gives a shell');
  const [, url, token] = /Console: (\S+)\s+Token: +(\S+)/.exec(shown);
  const found = await waitFor(async () => {
    const reply = await fetch(`${url}/v1/recordings?q=42`, { headers: { authorization: `Bearer ${token}` } });
    const { items } = await reply.json();
    return items.length > 0 && items;
  });
  t.has(found, [{ user: 'alice', terminal: true }], 'which is recorded');

  t.has(await demo.stop('SIGINT'), { code: 0 });
  t.notOk(existsSync(dirname(config)), 'its files are gone');
  await t.rejects(fetch(`${url}/healthz`), 'and so is its gateway');
});

t.test('with --sso, the printed steps enrol a key, give a shell and cut a leaver off', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const demo = start(t, process.execPath, ['--conditions=sallyport-source', script, '--sso']);
  await demo.waitForOutput('press Enter here');
  const [login, targets, shell] = [...demo.stdout().matchAll(/^ {2}ssh (.*)$/gm)].map(([, line]) => line.split(' '));
  const [, portalUrl] = /Portal: +(\S+)/.exec(demo.stdout());
  const { origin: issuer } = new URL(
    (await fetch(`${portalUrl}/sign-in`, { redirect: 'manual' })).headers.get('location'),
  );

  const enrolling = start(t, 'ssh', login);
  const [link, token] = await enrolling.waitForOutput(/http:\S+\/link\/([\w-]+)(?=\s)/);
  const browser = newBrowser({ portalUrl, issuer });
  await browser.open(link, 'carol');
  enrolling.stdin.write(`${(await browser.api('POST', `/v1/me/links/${token}`)).body.code}\n`);
  t.has(await enrolling.exited, { code: 0 });
  t.has((await browser.api('GET', '/v1/me')).body, { name: 'carol', role: 'admin' });
  t.match(await run('ssh', targets), { code: 0, stdout: /web1/ });

  const session = start(t, 'ssh', shell);
  session.stdin.write('echo "answer $((6 * 7))"\n');
  await session.waitForOutput('answer 42');
  demo.stdin.write('\n');
  t.not((await session.exited).code, 0, 'her shell is closed');

  t.has(await demo.stop('SIGINT'), { code: 0 });
  await t.rejects(fetch(`${issuer}/jwks`), 'the provider is gone');
});

t.test('the demo names an option that it does not have', async (t) => {
  const result = await run(process.execPath, ['--conditions=sallyport-source', script, '--saml']);
  t.match(result, { code: 1, stderr: /cannot go on: Unknown option '--saml'/ });
});

t.test('--sso says what to install if the provider is missing', async (t) => {
  const hide = `import { registerHooks } from 'node:module';
    registerHooks({ resolve: (name, context, next) => next(name === 'oidc-provider' ? 'not-installed' : name, context) });`;
  const flags = ['--conditions=sallyport-source', '--import', `data:text/javascript,${encodeURIComponent(hide)}`];
  const result = await run(process.execPath, [...flags, script, '--sso']);
  t.match(result, { code: 1, stderr: /--sso needs oidc-provider.*npm install --include=dev/ });
});
