/**
 * What a field holds; `?` marks it optional. `text` is cut at 4,096 characters. `bytes` is a command or path: give
 * a string or the raw bytes, and it is stored as text from which `textToBytes` recovers every byte.
 */
export type FieldKind = `${'text' | 'bytes' | 'number' | 'boolean' | 'list'}${'' | '?'}`;

export interface EventDefinition {
  about: string;
  fields: Record<string, FieldKind>;
}

export const WHERE = { target: 'text?', login: 'text?' } as const;
/**
 * `channel` numbers a channel within its session. A number is never used twice in one session. `grant` is the id of the
 * request that allowed it, if it needed one.
 */
export const CHANNEL = { channel: 'number', ...WHERE, grant: 'text?' } as const;
