// What the access tests add to the usual scene: the two routes to a target, a scripted target, an agent, and the API.
import { join } from 'node:path';
import { finished } from 'node:stream/promises';
import { acceptSession, connect, generateKey, serve } from '@sallyport/ssh';
import { runOk, start, tempDir } from '../support/processes.js';
import { startTcpServer } from '../support/scene.js';

/** Each route's name, and the scene's host that takes it to web1. */
export const ROUTES = [
  ['proxied', 'proxied'],
  ['inspected', 'web1'],
];

/** For tests that fail to log in on purpose, all from one address. */
export const NO_PENALTY = { failuresBeforePenalty: 10_000 };

/** The library's client, logged in to a target by one of the routes. */
export async function clientOn(t, scene, route, target = 'web1', options = {}) {
  if (route === 'proxied') return scene.client(t, `alice+${target}`, options);
  const via = await scene.client(t, 'alice');
  const client = await connect({
    via,
    host: target,
    user: scene.sshd.login,
    auth: [],
    verifyHost: () => true,
    ...options,
  });
  t.teardown(() => client.close());
  return client;
}

/** The target in whose name the gateway answers a forward, 'denied', or 'unrecorded' if the server itself answers. */
export async function answerer(via, host, port) {
  let shown;
  const verifyHost = (key) => ((shown = key), false);
  verifyHost.keyTypes = () => ['ssh-ed25519-cert-v01@openssh.com'];
  const error = await connect({ via, host, port, user: 'nobody', auth: [], verifyHost }).catch((cause) => cause);
  if (error.reason === 'prohibited') return 'denied';
  if (!shown) throw error;
  return shown.certificate?.keyId ?? 'unrecorded';
}

export async function answerers(via, hosts, port) {
  const seen = {};
  for (const host of hosts) seen[host] = await answerer(via, host, port);
  return seen;
}

/** What `answerers` gives when every host has the same answer. */
export const all = (hosts, answer) => Object.fromEntries(hosts.map((host) => [host, answer]));

/** Changes the scene's policy for one test. */
export async function withPolicy(t, scene, change) {
  t.teardown(() => scene.setPolicy());
  await scene.setPolicy(change);
}

/** The body of an API call that must succeed. */
export async function call({ gateway }, method, path, body) {
  const reply = await gateway.api(method, path, body);
  if (reply.status >= 300) throw new Error(`${method} ${path} gave ${reply.status}: ${JSON.stringify(reply.body)}`);
  return reply.body;
}

/**
 * A target made of the library, with options as for `serve`. By default it takes any key and answers each command with
 * its own text. Gives its `entry` for the policy, and its `connections`.
 */
export async function startMockTarget(t, options = {}) {
  const hostKeys = options.hostKeys ?? [await generateKey('ed25519')];
  const connections = [];
  const exec = (command, { stdout }) => (stdout.write(`mock ran ${command}`), 0);
  const defaults = {
    hostKeys,
    auth: { publickey: () => 'accept' },
    onChannel: (open) => acceptSession(open, { exec }),
  };
  const port = await startTcpServer(t, (socket) => connections.push(serve(socket, { ...defaults, ...options })));
  const entry = { address: `127.0.0.1:${port}`, hostKeys: hostKeys.map((key) => key.publicKey.plain.toString()) };
  return { port, entry, connections };
}

/** A real ssh-agent. `env` points a client at it, and `add(...args)` runs ssh-add. */
export async function startAgent(t) {
  const socket = join(tempDir(t), 'agent');
  await start(t, 'ssh-agent', ['-D', '-a', socket]).waitForOutput('Agent pid');
  const env = { SSH_AUTH_SOCK: socket };
  return { socket, env, add: (...args) => runOk('ssh-add', args, { env }) };
}

/** Starts `cat` on a host, and resolves with the running client once a line has come back. */
export async function startCat(t, scene, args, options) {
  const cat = scene.startSsh(t, [...args, 'cat'], options);
  await echoes(cat, 'running');
  return cat;
}

/** Resolves once a client that is joined to an echo has got `word` back. */
export function echoes(client, word) {
  client.stdin.write(`${word}\n`);
  return client.waitForOutput(word);
}

/** Resolves once a stream has ended or closed, even if it had before the call. */
export function closing(stream) {
  return finished(stream.resume(), { writable: false }).catch(() => undefined);
}

export function loggedNoError(t, { gateway }) {
  t.notMatch(gateway.process.output(), /"level":(50|60|"error"|"fatal")/, 'the gateway logged no error');
}
