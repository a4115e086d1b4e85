// A CI platform's OIDC issuer on loopback. It signs with node:crypto, and so shares no code with the gateway's check.
import { generateKeyPairSync, randomUUID, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';

export const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');

export function newSigner(alg = 'RS256') {
  const { publicKey, privateKey } =
    alg === 'RS256'
      ? generateKeyPairSync('rsa', { modulusLength: 2048 })
      : generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const kid = randomUUID();
  return {
    jwk: { ...publicKey.export({ format: 'jwk' }), kid, alg, use: 'sig' },
    sign(claims, header) {
      const signed = `${encode({ alg, typ: 'JWT', kid, ...header })}.${encode(claims)}`;
      const signature = sign('sha256', Buffer.from(signed), { key: privateKey, dsaEncoding: 'ieee-p1363' });
      return `${signed}.${signature.toString('base64url')}`;
    },
  };
}

/** `signers` are the keys that it publishes. `answer(path)` may give `[status, body, headers]` in place of the usual. */
export async function startIssuer(t) {
  const issuer = { signers: [newSigner()], asked: [], answer: undefined };
  const server = createServer(({ url: path }, response) => {
    issuer.asked.push(path);
    const usual =
      path === '/keys' ? { keys: issuer.signers.map(({ jwk }) => jwk) } : { issuer: url, jwks_uri: `${url}/keys` };
    const [status, body, headers] = issuer.answer?.(path) ?? [200, usual];
    response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
  });
  t.teardown(() => server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const claims = (more) => {
    const now = Math.floor(Date.now() / 1000);
    const usual = { sub: 'repo:acme/shop:ref:refs/heads/main', repository_id: '4711', ref: 'refs/heads/main' };
    return { iss: url, aud: 'sallyport', iat: now, nbf: now - 5, exp: now + 300, jti: randomUUID(), ...usual, ...more };
  };
  return Object.assign(issuer, {
    url,
    claims,
    token: (more, signer = issuer.signers[0]) => signer.sign(claims(more)),
    /** An entry of the policy's `workloads` that its usual tokens fit. */
    workload: (more) => ({
      issuer: url,
      audience: 'sallyport',
      claims: { repository_id: 4711, ref: 'refs/heads/main' },
      groups: ['ci'],
      ...more,
    }),
  });
}
