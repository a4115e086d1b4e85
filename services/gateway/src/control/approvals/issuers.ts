// Checks that a workload's token comes from its issuer. Strangers bring these, so what they can make us fetch is bounded.
import { printable } from '@sallyport/ssh';
import { createRemoteJWKSet, customFetch, decodeJwt, errors, jwtVerify, type JWTVerifyGetKey } from 'jose';
import { isProtected } from '../../config/web-values.ts';
import { causeOf, GatewayError } from '../../errors.ts';
import type { Claims } from '../../supervisor/access/claims.ts';

const ALGORITHMS = [
  'RS256',
  'RS384',
  'RS512',
  'PS256',
  'PS384',
  'PS512',
  'ES256',
  'ES384',
  'ES512',
  'EdDSA',
  'Ed25519',
];
const FETCH_MS = 10_000;
const MAX_DOCUMENT_BYTES = 512 * 1024;
/** An issuer is asked for one document at most this often. */
const COOLDOWN_MS = 1000;
const KEYS_KEPT_MS = 10 * 60_000;
const DISCOVERY_KEPT_MS = 60 * 60_000;
/** How far an issuer's clock may be ahead. A token's end gets no such margin. */
const CLOCK_SKEW_S = 60;

const refusal = (why: string): GatewayError => new GatewayError('forbidden', `The token ${why}`);

async function fetchJson(url: string): Promise<unknown> {
  if (!isProtected(new URL(url))) throw new Error(`${url} is not HTTPS`);
  const response = await fetch(url, { redirect: 'manual', signal: AbortSignal.timeout(FETCH_MS) });
  const pieces: Uint8Array[] = [];
  let bytes = 0;
  for await (const piece of response.body ?? []) {
    if ((bytes += piece.length) > MAX_DOCUMENT_BYTES) throw new Error(`${url} has over ${MAX_DOCUMENT_BYTES} bytes`);
    pieces.push(piece);
  }
  if (response.status !== 200) throw new Error(`${url} answers ${response.status}`);
  try {
    return JSON.parse(Buffer.concat(pieces).toString());
  } catch {
    throw new Error(`${url} is not JSON`);
  }
}

/** Gives the same promise for `keptMs` after it has resolved, and for a moment after it has failed. */
function remembered<Value>(keptMs: number, load: () => Promise<Value>): () => Promise<Value> {
  let last: Promise<Value>;
  let until = 0;
  return () => {
    if (performance.now() < until) return last;
    until = Infinity;
    const keep = (ms: number) => (): void => void (until = performance.now() + ms);
    (last = load()).then(keep(keptMs), keep(COOLDOWN_MS));
    return last;
  };
}

async function discover(issuer: string): Promise<JWTVerifyGetKey> {
  const found = Object(await fetchJson(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`)) as Claims;
  if (found.issuer !== issuer) throw new Error(`it calls itself ${String(found.issuer)}`);
  const url = URL.parse(String(found.jwks_uri));
  if (!url) throw new Error('it names no jwks_uri');
  const keys = remembered(0, () => fetchJson(url.href));
  const options = { cooldownDuration: COOLDOWN_MS, cacheMaxAge: KEYS_KEPT_MS };
  return createRemoteJWKSet(url, { ...options, [customFetch]: async () => Response.json(await keys()) });
}

function explain(error: unknown, issuer: string): GatewayError {
  if (error instanceof errors.JWTExpired) return refusal('has expired');
  if (error instanceof errors.JWTClaimValidationFailed) return refusal(`has no valid claim ${error.claim}`);
  if (error instanceof errors.JOSEAlgNotAllowed) return refusal('is not signed with a public-key algorithm');
  if (error instanceof errors.JOSEError && !(error instanceof errors.JWKSInvalid)) {
    return refusal("is not signed with one of its issuer's keys");
  }
  const cause = printable(causeOf((error as Error).cause ?? error), 200);
  return new GatewayError('unreachable', `The keys of ${issuer} cannot be fetched: ${cause}`);
}

function issuerOf(token: string): string | undefined {
  try {
    if (/^[\w.-]+$/.test(token)) return decodeJwt(token).iss;
  } catch {
    // It is refused as any other text is.
  }
  throw refusal('is not a JWT. Send it alone, without JSON or quotes around it');
}

export class Issuers {
  readonly #keys = new Map<string, () => Promise<JWTVerifyGetKey>>();

  /** Gives its claims. Only an issuer that is `known` is asked for keys. */
  async verify(token: string, known: readonly string[]): Promise<Claims> {
    const issuer = issuerOf(token);
    if (issuer === undefined || !known.includes(issuer)) {
      throw refusal(`is of the issuer "${printable(String(issuer), 200)}", which no workload of the policy has`);
    }
    for (const name of this.#keys.keys()) if (!known.includes(name)) this.#keys.delete(name);
    if (!this.#keys.has(issuer))
      this.#keys.set(issuer, remembered(DISCOVERY_KEPT_MS, discover.bind(undefined, issuer)));
    const keys = this.#keys.get(issuer)!;
    const keyFor: JWTVerifyGetKey = async (header, signed) => (await keys())(header, signed);
    const options = { issuer, algorithms: ALGORITHMS, requiredClaims: ['exp'], clockTolerance: CLOCK_SKEW_S };
    const { payload } = await jwtVerify(token, keyFor, options).catch((error) => {
      throw explain(error, issuer);
    });
    if (payload.exp! * 1000 <= Date.now()) throw refusal('has expired');
    return payload;
  }
}
