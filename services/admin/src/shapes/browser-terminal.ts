// What a page and the gateway say on a terminal's WebSocket. A text message is JSON. A binary one starts with its lane.
import type { GuestStatus } from '@sallyport/gateway';
import * as z from 'zod';

export const LANES = { terminal: 0, files: 1 } as const;

/** Of a terminal, each way. */
const MAX_CELLS = 1000;
const MAX_NAME_LENGTH = 256;
const MAX_ANSWERS = 64;
const MAX_ANSWER_LENGTH = 4096;

const cells = z.int().min(1).max(MAX_CELLS);
const size = { cols: cells, rows: cells };
const word = (pattern: RegExp, rule: string): z.ZodString => z.string().max(MAX_NAME_LENGTH).regex(pattern, rule);
const mode = z.enum(['watch', 'join']);

export const pageMessage = z.discriminatedUnion('type', [
  z.strictObject({
    type: z.literal('open'),
    // In an SSH user name, the target is what follows the last `+`.
    target: word(/^[^+\s\p{Cc}]+$/u, 'write the name of a target'),
    login: word(/^[^\p{Cc}]+$/u, 'write the name of a login').optional(),
    ...size,
  }),
  z.strictObject({
    type: z.literal('enter'),
    id: word(/^[\da-f][\da-f-]*(\/\d+)?$/, "write a terminal's id"),
    mode,
    ...size,
  }),
  z.strictObject({
    type: z.literal('answers'),
    answers: z.array(z.string().max(MAX_ANSWER_LENGTH)).max(MAX_ANSWERS),
  }),
  z.strictObject({ type: z.literal('resize'), ...size }),
  /** The page has drawn this many more bytes of output. */
  z.strictObject({ type: z.literal('ack'), bytes: z.int().min(1) }),
  z.strictObject({ type: z.literal('pong') }),
  /** A moderator ends the terminal. */
  z.strictObject({ type: z.literal('end') }),
  z.strictObject({
    type: z.literal('invite'),
    user: word(/^\S+$/, "write a user's name"),
    mode,
    cancel: z.boolean().optional(),
  }),
]);

export type PageMessage = z.output<typeof pageMessage>;

/** The first message. */
export type Opening = Extract<PageMessage, { type: 'open' | 'enter' }>;

/** Why a terminal is over. Without a `reason`, its program ended by itself. */
export interface Ending {
  readonly exitCode?: number;
  readonly signal?: string;
  readonly reason?: string;
}

/** For a one-time code, or from the target. The page sends `answers`. */
export interface LoginQuestion {
  readonly name: string;
  readonly instruction: string;
  readonly prompts: readonly { readonly text: string; readonly echo: boolean }[];
}

/** What a guest is told of the terminal that they are in. */
export type GuestView = GuestStatus;

/** What an owner is told of their own terminal, once it is shared or moderated. */
export type OwnerView = Pick<GuestView, 'state' | 'guests'>;

export const terminalOffer = z.object({
  enabled: z.boolean().describe('`portal.terminal`.'),
  sharing: z.boolean().describe('Whether any rule lets people into the terminals of others.'),
});

export const enterableTerminals = z.object({
  items: z.array(
    z.object({
      id: z.string(),
      user: z.string().describe('Its owner.'),
      target: z.string(),
      login: z.string(),
      startedAt: z.string(),
      state: z.enum(['running', 'waiting', 'paused']),
      guests: z.array(z.string()),
      mayWatch: z.boolean(),
      mayJoin: z.boolean(),
      mayModerate: z.boolean(),
      isInvited: z.boolean(),
    }),
  ),
  hasMore: z.boolean(),
  silentNodes: z.array(z.string()).readonly().describe('Nodes that did not answer. Their terminals are missing.'),
});

export type EnterableTerminals = z.infer<typeof enterableTerminals>;
export type TerminalOffer = z.infer<typeof terminalOffer>;

export type GatewayMessage =
  | { readonly type: 'banner'; readonly text: string }
  | ({ readonly type: 'question' } & LoginQuestion)
  /** The page may send `inputBytes` beyond what was `taken`. */
  | { readonly type: 'ready'; readonly session: string; readonly inputBytes: number }
  | { readonly type: 'taken'; readonly bytes: number }
  | { readonly type: 'status'; readonly status: GuestView }
  | { readonly type: 'shared'; readonly status: OwnerView }
  | { readonly type: 'invited'; readonly problem?: string }
  | { readonly type: 'ping' }
  | ({ readonly type: 'closed' } & Ending);
