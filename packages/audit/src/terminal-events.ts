import { CHANNEL, type EventDefinition } from './fields.ts';

/** In the guest's session. The terminal is the channel `ownerChannel` of `ownerSession`. */
const VISIT = { ...CHANNEL, mode: 'text?', owner: 'text?', ownerSession: 'text?', ownerChannel: 'number?' } as const;
/** In the owner's session, about the terminal on `channel`. */
const AT_TERMINAL = { ...CHANNEL, actor: 'text' } as const;

/** Terminals that others watch, join or moderate. */
export const TERMINAL_EVENTS = {
  'terminal.join': {
    about:
      "A guest was allowed into another session's terminal. `mode` is `watch`, or `join` if they may type. `moderates` names the rules under which they are a moderator",
    fields: { ...VISIT, rule: 'text?', moderates: 'list?', invited: 'boolean?', otherGrants: 'list?' },
  },
  'terminal.leave': {
    about: 'The guest left, or was put out; `bytesIn` is how much they typed',
    fields: { ...VISIT, bytesIn: 'number?', bytesOut: 'number?', durationMs: 'number?', reason: 'text?' },
  },
  'terminal.guest': {
    about: "In the owner's session: `change` says whether the guest in `actor` `came` or `left`",
    fields: { ...AT_TERMINAL, change: 'text', mode: 'text', guestSession: 'text', moderates: 'list?', reason: 'text?' },
  },
  'terminal.input': {
    about: '`actor` began to type in a shared terminal, `atMs` into its `recording`, or was still typing',
    fields: { ...AT_TERMINAL, guestSession: 'text?', recording: 'text', atMs: 'number' },
  },
  'terminal.invite': {
    about: 'The owner invited a `guest` to `watch` or `join`, or has `cancelled` that',
    fields: { ...AT_TERMINAL, guest: 'text', mode: 'text', cancelled: 'boolean?' },
  },
  'terminal.pause': {
    about:
      'A terminal needs moderators under these `rules`: `state` is `waiting` before it starts, and `paused` after. `by` says who may moderate',
    fields: { ...CHANNEL, state: 'text', rules: 'list', by: 'list', command: 'bytes?' },
  },
  'terminal.resume': {
    about: 'A moderated terminal started or went on, in front of these `moderators`',
    fields: { ...CHANNEL, moderators: 'list' },
  },
} as const satisfies Record<string, EventDefinition>;
