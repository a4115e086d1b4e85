// A receiver of webhooks on loopback.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { waitFor } from './processes.js';

export const SECRET = `whsec_${randomBytes(32).toString('base64')}`;
export const SECRET_PATH = '/services/hush-hush';

/**
 * Keeps each request in `posts`. `answer(post)` gives a status, `[status, headers]`, or undefined to leave it waiting.
 * Like many servers, it quotes the path in its answer. `settings` are those of a webhook that posts here.
 */
export async function startReceiver(t, answer = () => 200) {
  const posts = [];
  const server = createServer(async (request, response) => {
    const body = await text(request);
    const post = { path: request.url, headers: request.headers, body, json: JSON.parse(body), at: performance.now() };
    posts.push(post);
    const [status, headers] = [answer(post)].flat();
    if (status) response.writeHead(status, headers).end(`About ${request.url}`);
  });
  t.teardown(() => server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const origin = `http://127.0.0.1:${server.address().port}`;
  const url = origin + SECRET_PATH;
  return {
    posts,
    origin,
    url,
    settings: (name, more) => ({ name, url, secretEnv: 'HOOK_SECRET', ...more }),
    received: (count) => waitFor(() => posts.length >= count && posts, `${count} notices`),
  };
}
