// A real `sallyport serve` on free loopback ports, and the `sallyport` command. Both run from dist/, or from source
// when SALLYPORT_TEST_SOURCE=1.
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { freePort, run, start, tempDir } from './processes.js';

const fromRoot = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** What to give Node in order to run `sallyport`. */
export const CLI_ARGS =
  process.env.SALLYPORT_TEST_SOURCE === '1'
    ? ['--conditions=sallyport-source', fromRoot('services/cli/src/main.ts')]
    : [fromRoot('dist/cli.js')];

/** Hides the developer's own settings, so that no test reaches a gateway that it did not start. */
export function cleanEnv(env) {
  const inherited = Object.keys(process.env).filter((name) => /^SALLYPORT_(?!TEST_)/.test(name));
  return { ...Object.fromEntries(inherited.map((name) => [name, undefined])), ...env };
}

/** Runs `sallyport` to its end. Options and result are those of `run`. */
export function runCli(args, options = {}) {
  return run(process.execPath, [...CLI_ARGS, ...args], { ...options, env: cleanEnv(options.env) });
}

/** Starts `sallyport` and leaves it running. Options and result are those of `start`. */
export function startCli(t, args, options = {}) {
  return start(t, process.execPath, [...CLI_ARGS, ...args], { ...options, env: cleanEnv(options.env) });
}

const portOf = (listen) => Number(/\d+$/.exec(listen)[0]);

/** Writes `dir/sallyport.yaml`: `config` over two workers, free loopback ports and `dir/data`. */
export async function writeConfig(dir, config = {}) {
  const whole = {
    dataDir: join(dir, 'data'),
    workers: 2,
    ...config,
    ssh: { listen: `127.0.0.1:${await freePort()}`, ...config.ssh },
    admin: { listen: `127.0.0.1:${await freePort()}`, ...config.admin },
  };
  const configFile = join(dir, 'sallyport.yaml');
  writeFileSync(configFile, JSON.stringify(whole, undefined, 2), { mode: 0o600 });
  const [sshPort, adminPort] = [portOf(whole.ssh.listen), portOf(whole.admin.listen)];
  return { configFile, dataDir: whole.dataDir, sshPort, adminPort, url: `http://127.0.0.1:${adminPort}` };
}

/** The API of the gateway at `url`, as `startGateway` describes it. */
export function apiClient(url, adminToken) {
  async function api(method, path, body, { token = adminToken, headers, signal } = {}) {
    const isText = typeof body === 'string' || body instanceof Uint8Array;
    const response = await fetch(url + path, {
      method,
      signal,
      body: isText || body === undefined ? body : JSON.stringify(body),
      headers: {
        ...(token && { authorization: `Bearer ${token}` }),
        ...(body !== undefined && { 'content-type': isText ? 'application/yaml' : 'application/json' }),
        ...Object.fromEntries(new Headers(headers)),
      },
    });
    const text = await response.text();
    const isJson = text !== '' && /^application\/(problem\+)?json/.test(response.headers.get('content-type'));
    const parsed = isJson ? JSON.parse(text) : text;
    return { status: response.status, headers: Object.fromEntries(response.headers), body: parsed };
  }

  async function accepted(method, path, body) {
    const reply = await api(method, path, body);
    if (reply.status < 300) return reply.body;
    throw new Error(`${method} ${path} gave ${reply.status}: ${JSON.stringify(reply.body)}`);
  }

  async function audit(query = {}) {
    const events = [];
    const search = new URLSearchParams(query);
    search.set('limit', '1000');
    for (;;) {
      const { items, next } = await accepted('GET', `/v1/audit?${search}`);
      events.push(...items);
      if (next === null) return events;
      search.set('cursor', next);
    }
  }

  return { api, audit, setPolicy: (policy) => accepted('PUT', '/v1/policy', policy) };
}

/**
 * Starts a gateway, waits until it is ready, and stops it at teardown.
 *
 * Options: `config` (as for `writeConfig`), `policy` (an object or text), `env`, `dataDir` (to start again on the data
 * of another), `nodeArgs`, `cliArgs` (to run another build), and `readyPath` (what to wait for).
 * With `env: { SALLYPORT_ADMIN_TOKEN: undefined }` the gateway makes its own token.
 *
 * Beside `sshPort`, `adminPort`, `url`, `token`, `dir` (scratch space), `dataDir` and `configFile`, it gives:
 * - `process`: as from `start`, with `pid`, `child.kill(signal)`, `stderr()` and `exited`.
 * - `api(method, path, body, { token, headers, signal })` → `{ status, headers, body }`. An object goes as JSON and text
 *   as YAML; `token: null` sends none. Headers come as a plain object, and JSON comes parsed.
 * - `setPolicy(objectOrText)`, which rejects when the policy is refused.
 * - `audit(query)`: the events of all pages. `waitForEvent(query, predicate)`: the first that fits.
 * - `cli(args, options)` and `startCli(args, options)`: the command, pointed at this gateway.
 * - `stop()`: ends the gateway and its sessions without draining, and resolves as `run` does.
 */
export function startGateway(t, options = {}) {
  // A port is not held between its choice and its use. Those that the test has not set are drawn anew.
  return startOnce(t, options).catch((error) =>
    error.message.includes('the port is already in use') ? startOnce(t, options) : Promise.reject(error),
  );
}

async function startOnce(
  t,
  { config, policy, env, dataDir, nodeArgs = [], cliArgs = CLI_ARGS, readyPath = '/readyz' },
) {
  const dir = tempDir(t);
  const place = await writeConfig(dir, { ...config, ...(dataDir && { dataDir }) });
  const { url, configFile } = place;
  const serveEnv = cleanEnv({ SALLYPORT_ADMIN_TOKEN: randomBytes(32).toString('hex'), ...env });
  const args = [...nodeArgs, ...cliArgs, 'serve', '--config', configFile];
  const child = start(t, process.execPath, args, { cwd: dir, env: serveEnv });

  function stop() {
    child.child.kill('SIGINT');
    return child.stop('SIGTERM');
  }
  t.teardown(stop);
  const isReady = async () => (await fetch(url + readyPath, { method: 'HEAD' }).catch(() => undefined))?.ok;
  await child.until(isReady, 'the gateway to be ready');

  const token = serveEnv.SALLYPORT_ADMIN_TOKEN ?? readFileSync(join(place.dataDir, 'admin.token'), 'utf8').trim();
  const client = apiClient(url, token);
  if (policy !== undefined) await client.setPolicy(policy);
  const pointed = (options = {}) => ({
    cwd: dir,
    ...options,
    env: { SALLYPORT_URL: url, SALLYPORT_TOKEN: token, ...options.env },
  });

  return {
    ...place,
    ...client,
    token,
    dir,
    process: child,
    waitForEvent: (query, predicate = () => true) =>
      child.until(async () => (await client.audit(query)).find(predicate), `an event ${JSON.stringify(query)}`),
    cli: (cliArgs, options) => runCli(cliArgs, pointed(options)),
    startCli: (cliArgs, options) => startCli(t, cliArgs, pointed(options)),
    stop,
  };
}
