// Who may call a route.
import { createHash } from 'node:crypto';
import type { Gateway, TokenHolder } from '@sallyport/gateway';
import type { FastifyReply, FastifyRequest } from 'fastify';
import ipaddr from 'ipaddr.js';
import { HttpError } from './problems.ts';

const RANKS = { metrics: 0, auditor: 1, admin: 2 } as const;
/** Different wrong tokens from one source in a window. A client that repeats one stale token counts once. */
export const MAX_WRONG_TOKENS = 100;
const WINDOW_MS = 60_000;
const MAX_SOURCES = 1024;
/** Audit events about wrong tokens in a window, from all sources together. */
const MAX_REPORTS = 20;

export function bearerOf(request: FastifyRequest): string | undefined {
  return /^bearer +(\S.*)$/i.exec(request.headers.authorization ?? '')?.[1];
}

/** An IPv4 address or an IPv6 /64. */
function sourceOf(request: FastifyRequest): string {
  const address = ipaddr.process(request.socket.remoteAddress ?? '0.0.0.0');
  return address instanceof ipaddr.IPv6
    ? `${new ipaddr.IPv6([...address.parts.slice(0, 4), 0, 0, 0, 0])}/64`
    : `${address}`;
}

/**
 * Only the node's own token can have been chosen by a person, so only it can be guessed. A source that is shut out
 * cannot learn whether a guess was right, unless it had used that token before. Issued tokens always work, so that
 * nobody can lock operators out from behind the same proxy.
 */
export class Guard {
  readonly #gateway: Pick<Gateway, 'authenticate' | 'store'>;
  readonly #now: () => number;
  /** Digests of wrong tokens, by source. Sources beyond the limit share one entry. */
  readonly #wrong = new Map<string, Set<string>>();
  readonly #proven = new Set<string>();
  #windowEnd = 0;
  #reports = 0;

  constructor(gateway: Pick<Gateway, 'authenticate' | 'store'>, now = (): number => performance.now()) {
    this.#gateway = gateway;
    this.#now = now;
  }

  async admit(request: FastifyRequest, reply: FastifyReply, needs: TokenHolder['role']): Promise<TokenHolder> {
    const token = bearerOf(request);
    const identity = token === undefined ? undefined : await this.#identify(token, request, reply);
    if (!identity) {
      reply.header('www-authenticate', 'Bearer realm="sallyport"');
      throw new HttpError(
        401,
        token ? 'The token is unknown, revoked or expired' : 'Send "Authorization: Bearer TOKEN"',
      );
    }
    if (RANKS[identity.role] >= RANKS[needs]) return identity;
    throw new HttpError(403, `This needs the role ${needs}; the token ${identity.name} has the role ${identity.role}`);
  }

  async #identify(token: string, request: FastifyRequest, reply: FastifyReply): Promise<TokenHolder | undefined> {
    // A store that is away must not tell a wrong guess from a right one for free.
    const outcome = await this.#gateway.authenticate(token).catch((error: Error) => error);
    const identity = outcome instanceof Error ? undefined : outcome;
    if (identity && identity.id !== null) return identity;
    if (this.#now() >= this.#windowEnd) {
      this.#wrong.clear();
      this.#reports = 0;
      this.#windowEnd = this.#now() + WINDOW_MS;
    }
    const source = sourceOf(request);
    const entry = this.#wrong.has(source) || this.#wrong.size < MAX_SOURCES ? source : '';
    const wrong = this.#wrong.get(entry) ?? new Set();
    if (wrong.size >= MAX_WRONG_TOKENS && !(identity && this.#proven.has(source))) {
      reply.header('retry-after', Math.ceil((this.#windowEnd - this.#now()) / 1000));
      throw new HttpError(429, 'Too many wrong tokens came from this address. Wait a minute.');
    }
    if (identity) {
      if (this.#proven.size < MAX_SOURCES) this.#proven.add(source);
      return identity;
    }
    this.#wrong.set(entry, wrong.add(createHash('sha256').update(token).digest('base64').slice(0, 12)));
    if (outcome instanceof Error) throw outcome;
    if (wrong.size === MAX_WRONG_TOKENS && this.#reports++ < MAX_REPORTS) {
      const event = {
        type: 'admin.action',
        actor: 'node:api',
        action: 'token.guess',
        source,
        result: 'shut out',
      } as const;
      this.#gateway.store.append(event).catch((error: Error) => request.log.warn(error.message));
    }
    return undefined;
  }
}
