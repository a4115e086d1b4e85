import type { Readable } from 'node:stream';
import type { Gateway, Person, TokenHolder } from '@sallyport/gateway';
import type { IdKind } from '@sallyport/store';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { WebSocket } from '@fastify/websocket';
import type * as z from 'zod';
import type { EventStream } from './event-stream.ts';
import type { Operator } from './guard.ts';
import { HttpError } from './problems.ts';
import type { SessionCookie } from './session-cookie.ts';

/**
 * The least role that may call a route. `admin` includes `auditor`, which includes `metrics`; `scim` stands alone.
 * `person` is anyone who has signed in to the portal.
 */
export type Access = 'public' | 'person' | TokenHolder['role'];

/** An answer that is not the route's JSON. */
export class Content {
  readonly type: string;
  readonly body: string | Readable;

  constructor(type: string, body: string | Readable) {
    this.type = type;
    this.body = body;
  }
}

/** The answer of a navigation. */
export class Redirect {
  readonly location: string;

  constructor(location: string) {
    this.location = location;
  }
}

export interface Call<Params = unknown, Query = unknown, Body = unknown> {
  readonly gateway: Gateway;
  readonly params: Params;
  readonly query: Query;
  readonly body: Body;
  /** Only routes that need a role have one. */
  readonly identity: Operator;
  /** Only routes with the access `person` have one. */
  readonly person: Person;
  readonly actor: string;
  /** The caller's IP address. */
  readonly source: string;
  /** Of the site that was called. */
  readonly cookie: SessionCookie;
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
  /** Commits an `admin.action`, for what has no event of its own. Await it before acting. */
  record(action: string, detail?: string): Promise<unknown>;
  /** Server-sent events. The response begins with `open` or the first `send`. */
  stream(): EventStream;
}

/** What a route knows of a person's WebSocket. */
export type SocketCall = Pick<Call, 'gateway' | 'person' | 'source' | 'cookie' | 'request'>;

type Answer<Result> = Result | Content | Redirect;

/** One declaration gives a route's validation, its handler's types and its part of the OpenAPI document. */
export interface Route<Params = unknown, Query = unknown, Body = unknown, Result = unknown> {
  /** The `operationId`. */
  readonly id: string;
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  readonly path: string;
  readonly access: Access;
  /** A browser opens it as a page: it answers with a `Redirect`, and with a page for an error. */
  readonly isNavigation?: boolean;
  readonly summary: string;
  readonly params?: z.ZodType<Params>;
  /** What the parameter `id` names. A caller may then give a part of it, as for every `session` in a query. */
  readonly idOf?: IdKind;
  readonly query?: z.ZodType<Query>;
  /** A request without a body counts as `{}`. */
  readonly body?: z.ZodType<Body>;
  /** The body is a policy in JSON or YAML, which the handler gets as bytes in `request.body`. */
  readonly takesPolicy?: boolean;
  /** Request headers that it honours, each with what it does. */
  readonly headers?: Readonly<Record<string, string>>;
  /** Default: 200, or 204 when it has no content. */
  readonly status?: number;
  readonly response?: z.ZodType<Result>;
  /** Media types of its `Content` or stream. */
  readonly produces?: readonly string[];
  /** For a route with the access `person`: takes a request that was upgraded to a WebSocket, in place of `handle`. */
  upgrade?(socket: WebSocket, call: SocketCall): void;
  handle(call: Call<Params, Query, Body>): NoInfer<Answer<Result> | Promise<Answer<Result>>>;
}

export function route<Params, Query, Body, Result = void>(definition: Route<Params, Query, Body, Result>): Route {
  return definition;
}

export function statusOf({ status, response, produces, isNavigation }: Route): number {
  if (isNavigation) return 302;
  return status ?? (response || produces ? 200 : 204);
}

/** Answers 404 for undefined and false. */
export function found<T>(value: T | undefined | false, what: string): T {
  if (value === undefined || value === false) throw new HttpError(404, `There is no ${what}`);
  return value;
}
