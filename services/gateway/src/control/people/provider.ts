// The OpenID Connect client. It is loaded only when `sso.issuer` is set.
import { printable } from '@sallyport/ssh';
import * as oidc from 'openid-client';
import type { Config } from '../../config/schema.ts';
import { isProtected } from '../../config/web-values.ts';
import { causeOf, GatewayError } from '../../errors.ts';
import { claimOf, type Claims } from '../../supervisor/access/claims.ts';
import { CodeExchanges } from './code-exchanges.ts';

export const REQUEST_TIMEOUT_MS = 10_000;
const USUAL_SCOPES = ['profile', 'email', 'groups', 'offline_access'];
/** What a provider answers when a refresh token will never work again. */
const FINAL_ERRORS = new Set(['invalid_grant', 'access_denied', 'interaction_required']);
const ENTRA = /^(login\.microsoftonline\.(com|us)|sts\.windows\.net|.+\.ciamlogin\.com)$/;
const GOOGLE = 'accounts.google.com';

/** What the next check needs. */
export interface Refresh {
  readonly token: string;
  /** The claims that only the ID token had. A refresh without one says nothing of them. */
  readonly fromIdToken: Claims;
}

/** `next` replaces what was used, whatever else came of it. */
export type Recheck =
  | { readonly next: Refresh; readonly claims: Claims; readonly failure?: undefined }
  | { readonly next: Refresh; readonly claims?: undefined; readonly failure: string };

export interface SignedIn {
  readonly claims: Claims;
  readonly refresh: Refresh | undefined;
  /** The scopes for claims that were asked for, and that the provider says it did not grant. */
  readonly ungranted: readonly string[];
}

interface Discovered {
  /** Only this one fetches the provider's keys. A refresh must not lose its new token because that fetch failed. */
  readonly forSignIn: oidc.Configuration;
  readonly forChecks: oidc.Configuration;
}

/** The OAuth error in what the provider answered, if it is that. */
export function oauthErrorOf(error: unknown): string | undefined {
  if (error instanceof oidc.ResponseBodyError || error instanceof oidc.AuthorizationResponseError) return error.error;
  return error instanceof oidc.WWWAuthenticateChallengeError ? error.cause[0]?.parameters.error : undefined;
}

export function isClientRefused(error: unknown): boolean {
  const isChallenge = error instanceof oidc.WWWAuthenticateChallengeError && error.cause[0]?.scheme === 'basic';
  return isChallenge || ['invalid_client', 'unauthorized_client'].includes(oauthErrorOf(error) ?? '');
}

export function describeFailure(error: unknown): string {
  if (isClientRefused(error)) return 'it refuses sso.clientId or SALLYPORT_SSO_CLIENT_SECRET';
  const {
    cause,
    code,
    error_description: more,
  } = Object(error) as { cause?: unknown; code?: string; error_description?: string };
  const named = oauthErrorOf(error);
  if (named) return printable(`it answered ${named}${more ? `: ${more}` : ''}`, 400);
  if (code === 'OAUTH_TIMEOUT' || (error as Error).name === 'TimeoutError') return 'it did not answer in time';
  if (cause instanceof Response) return `it answered with HTTP status ${cause.status}, or not with JSON`;
  const { body, attribute } = Object(cause) as { body?: { issuer?: string }; attribute?: string };
  if (attribute === 'issuer') return printable(`it calls itself ${body?.issuer}, so set sso.issuer to that`, 400);
  return printable(causeOf(cause instanceof Error ? cause : error), 400);
}

/** Google and Entra answer with a URL that ends in the scope's name. */
function ungranted(asked: readonly string[], granted: string): string[] {
  const isGranted = (scope: string): boolean =>
    granted.split(' ').some((one) => one === scope || one.endsWith(`.${scope}`) || one.endsWith(`/${scope}`));
  return asked.filter((scope) => !['openid', 'offline_access'].includes(scope) && !isGranted(scope));
}

const protectedFetch: oidc.CustomFetch = (url, options) =>
  isProtected(new URL(url)) ? fetch(url, options as RequestInit) : Promise.reject(new Error(`${url} is not HTTPS`));

export class Provider {
  readonly #sso: Config['sso'];
  readonly #issuer: URL;
  readonly #secret: string;
  readonly #exchanges = new CodeExchanges();
  #discovered: Promise<Discovered> | undefined;

  constructor(sso: Config['sso'], secret: string) {
    this.#sso = sso;
    this.#issuer = new URL(sso.issuer!);
    this.#secret = secret;
  }

  /** Asks each time. */
  async discover(): Promise<Discovered> {
    const [clientId, timeout] = [this.#sso.clientId!, REQUEST_TIMEOUT_MS / 1000];
    const execute = this.#issuer.protocol === 'http:' ? [oidc.allowInsecureRequests] : [];
    const found = await oidc.discovery(this.#issuer, clientId, undefined, undefined, { timeout, execute });
    const server = found.serverMetadata();
    const { hostname } = this.#issuer;
    // These two do not decode a secret that is escaped as RFC 6749 §2.3.1 asks.
    const takesBasic =
      !ENTRA.test(hostname) &&
      hostname !== GOOGLE &&
      server.token_endpoint_auth_methods_supported?.includes('client_secret_basic') !== false;
    const configure = (): oidc.Configuration => {
      const auth = (takesBasic ? oidc.ClientSecretBasic : oidc.ClientSecretPost)(this.#secret);
      const configuration = new oidc.Configuration(server, clientId, undefined, auth);
      for (const allow of execute) allow(configuration);
      return Object.assign(configuration, { timeout, [oidc.customFetch]: protectedFetch });
    };
    const forSignIn = configure();
    oidc.enableNonRepudiationChecks(forSignIn);
    return { forSignIn, forChecks: configure() };
  }

  /** Remembers a success. */
  known(): Promise<Discovered> {
    return (this.#discovered ??= this.discover().catch((error: unknown) => {
      this.#discovered = undefined;
      throw new GatewayError(
        'unreachable',
        `Cannot use the provider at sso.issuer, ${this.#issuer}: ${describeFailure(error)}`,
      );
    }));
  }

  scopesFor({ scopes_supported: offered = ['profile', 'email'] }: oidc.ServerMetadata): string[] {
    return [...new Set(['openid', ...(this.#sso.scopes ?? USUAL_SCOPES.filter((scope) => offered.includes(scope)))])];
  }

  async begin(redirectUri: string): Promise<{ url: string; flow: string }> {
    const { forSignIn } = await this.known();
    const [state, nonce, verifier] = [oidc.randomState(), oidc.randomNonce(), oidc.randomPKCECodeVerifier()];
    const scopes = this.scopesFor(forSignIn.serverMetadata());
    const url = oidc.buildAuthorizationUrl(forSignIn, {
      redirect_uri: redirectUri,
      scope: scopes.join(' '),
      state,
      nonce,
      code_challenge: await oidc.calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
      ...((this.#sso.askConsent ?? !ENTRA.test(this.#issuer.hostname)) && { prompt: 'consent' }),
      // Google's way to ask for a refresh token.
      ...(!scopes.includes('offline_access') && { access_type: 'offline' }),
    });
    return { url: url.href, flow: [state, nonce, verifier].join('.') };
  }

  get #wanted(): string[] {
    return [this.#sso.groupsClaim, ...this.#sso.require.map(({ claim }) => claim)];
  }

  /** The ID token's claims win. Some providers have groups only at the userinfo endpoint. */
  async #withUserInfo(
    configuration: oidc.Configuration,
    accessToken: string,
    claims: Claims,
    wanted: readonly string[],
  ): Promise<Claims> {
    const isWhole = wanted.every((claim) => claimOf(claims, claim) !== undefined);
    if (isWhole || !configuration.serverMetadata().userinfo_endpoint) return claims;
    return { ...(await oidc.fetchUserInfo(configuration, accessToken, claims.sub as string)), ...claims };
  }

  #kept(idToken: Claims): Claims {
    return Object.fromEntries(this.#wanted.map((claim) => [claim, claimOf(idToken, claim)]));
  }

  async finish(callback: URL, flow: string, source: string): Promise<SignedIn> {
    const [expectedState, expectedNonce, pkceCodeVerifier] = flow.split('.');
    if (!expectedState || !pkceCodeVerifier || callback.searchParams.get('state') !== expectedState) {
      throw new GatewayError('forbidden', 'This sign-in was not started in this browser. Start again');
    }
    const { forSignIn } = await this.known();
    return this.#exchanges.take(source, async () => {
      try {
        const checks = { expectedState, expectedNonce, pkceCodeVerifier, idTokenExpected: true };
        const tokens = await oidc.authorizationCodeGrant(forSignIn, callback, checks);
        const idToken = tokens.claims()!;
        const claims = await this.#withUserInfo(forSignIn, tokens.access_token, idToken, [
          ...this.#wanted,
          this.#sso.userClaim,
        ]);
        return {
          claims,
          ungranted:
            tokens.scope === undefined ? [] : ungranted(this.scopesFor(forSignIn.serverMetadata()), tokens.scope),
          refresh: tokens.refresh_token ? { token: tokens.refresh_token, fromIdToken: this.#kept(idToken) } : undefined,
        };
      } catch (error) {
        const isRefusal = error instanceof oidc.AuthorizationResponseError || oauthErrorOf(error) === 'invalid_grant';
        throw new GatewayError(
          isRefusal ? 'forbidden' : 'unreachable',
          `The sign-in at the provider failed: ${describeFailure(error)}`,
        );
      }
    });
  }

  /** @throws GatewayError `forbidden` if the provider has ended the sign-in. Anything else is an outage. */
  async recheck(used: Refresh, subject: string): Promise<Recheck> {
    let next = used;
    try {
      const { forChecks } = await this.known();
      const tokens = await oidc.refreshTokenGrant(forChecks, used.token).catch((error: unknown) => {
        const isFinal = error instanceof oidc.ResponseBodyError && FINAL_ERRORS.has(error.error);
        throw isFinal ? new GatewayError('forbidden', `the provider ended the sign-in (${error.error})`) : error;
      });
      const idToken = tokens.claims();
      if (idToken && idToken.sub !== subject)
        throw new GatewayError('forbidden', 'the provider answered for another person');
      next = {
        token: tokens.refresh_token ?? used.token,
        fromIdToken: idToken ? this.#kept(idToken) : used.fromIdToken,
      };
      const claims = await this.#withUserInfo(
        forChecks,
        tokens.access_token,
        idToken ?? { sub: subject },
        this.#wanted,
      );
      const unsaid = Object.entries(idToken ? {} : used.fromIdToken).filter(
        ([claim]) => claimOf(claims, claim) === undefined,
      );
      return { next, claims: { ...claims, ...Object.fromEntries(unsaid) } };
    } catch (error) {
      if (error instanceof GatewayError && error.code === 'forbidden') throw error;
      return { next, failure: describeFailure(error) };
    }
  }
}
