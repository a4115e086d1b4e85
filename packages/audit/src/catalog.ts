import { APPROVAL_EVENTS } from './approval-events.ts';
import { ARCHIVE_EVENTS } from './archive-events.ts';
import { FILE_EVENTS } from './file-events.ts';
import { PEOPLE_EVENTS } from './people-events.ts';
import { TERMINAL_EVENTS } from './terminal-events.ts';
import { CHANNEL, WHERE, type EventDefinition } from './fields.ts';

const COUNTS = { bytesIn: 'number', bytesOut: 'number' } as const;
/** `reason` is `interrupted` when the store wrote the event for a node or worker that died. */
const CLOSED = { durationMs: 'number?', reason: 'text?' } as const;
const CHANNEL_END = { ...CHANNEL, bytesIn: 'number?', bytesOut: 'number?', ...CLOSED } as const;
/** Those that it needs beside its `grant`, such as the approval of an agent's owner. */
const OTHER_GRANTS = { otherGrants: 'list?' } as const;
/** `variables` names the environment variables that the user set, other than those of the locale and the terminal. */
const PROGRAM_START = {
  ...CHANNEL,
  rule: 'text?',
  terminal: 'boolean?',
  recording: 'text?',
  variables: 'list?',
  ...OTHER_GRANTS,
} as const;
const PROGRAM_END = { ...CHANNEL_END, exitStatus: 'number?', signal: 'text?' } as const;
const ALGORITHMS = {
  kex: 'text?',
  hostKeyAlgorithm: 'text?',
  cipher: 'text?',
  mac: 'text?',
  compression: 'text?',
  safety: 'number?',
} as const;
/** `destination` is what was asked for, as `host:port` or a socket path. `address` is what was dialled. */
const FORWARD = {
  ...CHANNEL,
  destination: 'text',
  address: 'text?',
  route: 'text?',
  listener: 'number?',
  bind: 'text?',
} as const;
const CARRIED = { protocol: 'text?', serverName: 'text?' } as const;
/** `listener` numbers a listener within its session. `bind` is what was asked for, `address` what was bound. */
const LISTENER = { listener: 'number?', ...WHERE, bind: 'text', address: 'text?', grant: 'text?' } as const;
/** `said` is what a target wrote for people during the login, and `questions` what it asked. No answer is kept. */
const CONVERSATION = { said: 'text?', questions: 'list?', attempts: 'number?' } as const;
const ACTOR = { actor: 'text' } as const;
const LOCK = { ...ACTOR, lock: 'text', key: 'text?', target: 'text?', network: 'text?', reason: 'text?' } as const;

/** Every event type. Types and fields may be added; none may be removed or change its meaning. */
export const EVENT_CATALOG = {
  'session.start': {
    about: 'A user logged in',
    fields: { source: 'text', ...WHERE, client: 'text?', worker: 'number?', method: 'text?', ...ALGORITHMS },
  },
  'session.end': { about: 'The connection ended', fields: { source: 'text?', ...COUNTS, ...CLOSED } },
  'auth.success': {
    about:
      'The user authenticated. With a leased key, the event has their `identity` and `groups`. For a workload or agent, `machineKey` is the `key` of the event that created its key',
    fields: {
      identity: 'text?',
      machineKey: 'text?',
      groups: 'list?',
      source: 'text',
      method: 'text',
      fingerprint: 'text?',
      keyType: 'text?',
      keyId: 'text?',
      serial: 'text?',
      authority: 'text?',
      mfa: 'boolean?',
      client: 'text?',
      ...ALGORITHMS,
    },
  },
  'auth.failure': {
    about: 'A login failed; `user` is the name that was claimed',
    fields: {
      source: 'text',
      method: 'text?',
      fingerprint: 'text?',
      reason: 'text?',
      attempts: 'number?',
      client: 'text?',
    },
  },
  'auth.summary': {
    about: 'Failed logins that were counted instead of listed',
    fields: { source: 'text?', count: 'number', sources: 'number?', users: 'list?', since: 'text?' },
  },
  'access.denied': {
    about: 'Policy, a lock or a limit refused an action',
    fields: {
      action: 'text',
      reason: 'text',
      rule: 'text?',
      channel: 'number?',
      ...WHERE,
      source: 'text?',
      destination: 'text?',
      address: 'text?',
      bind: 'text?',
      command: 'bytes?',
      subsystem: 'text?',
      path: 'bytes?',
    },
  },
  'access.summary': {
    about: "A user's refusals that were counted instead of listed",
    fields: { count: 'number', actions: 'list', reasons: 'list', since: 'text' },
  },
  'upstream.connect': {
    about: 'The gateway logged in to a target',
    fields: {
      target: 'text',
      login: 'text',
      address: 'text?',
      route: 'text?',
      via: 'text?',
      credential: 'text?',
      serial: 'text?',
      hostKey: 'text?',
      server: 'text?',
      durationMs: 'number?',
      ...CONVERSATION,
      ...ALGORITHMS,
    },
  },
  'upstream.failure': {
    about: 'A target was down, refused the credential or showed another host key',
    fields: {
      target: 'text',
      login: 'text?',
      address: 'text?',
      reason: 'text',
      detail: 'text?',
      hostKey: 'text?',
      kex: 'text?',
      ...CONVERSATION,
    },
  },
  'upstream.kill': {
    about: 'The gateway closed its login on a target, because it is no longer allowed',
    fields: { ...ACTOR, target: 'text', login: 'text', reason: 'text' },
  },
  'shell.start': { about: 'A shell was allowed', fields: PROGRAM_START },
  'shell.end': { about: 'The shell ended', fields: PROGRAM_END },
  'exec.start': {
    about: 'A command was allowed; `requested` is what a forced command replaced',
    fields: { ...PROGRAM_START, command: 'bytes', requested: 'bytes?' },
  },
  'exec.end': { about: 'The command ended', fields: { ...PROGRAM_END, command: 'bytes?' } },
  'subsystem.start': { about: 'A subsystem such as SFTP was allowed', fields: { ...PROGRAM_START, subsystem: 'text' } },
  'subsystem.end': { about: 'The subsystem ended', fields: { ...PROGRAM_END, subsystem: 'text?' } },
  'forward.open': {
    about: 'A forward was allowed; one that a listener accepted has `bind` and `origin`',
    fields: { ...FORWARD, rule: 'text?', origin: 'text?', ...OTHER_GRANTS },
  },
  'forward.progress': { about: 'Totals so far of a long forward', fields: { ...FORWARD, ...COUNTS, ...CARRIED } },
  'forward.close': { about: 'The forward ended', fields: { ...FORWARD, ...COUNTS, ...CARRIED, ...CLOSED } },
  'listen.open': { about: 'A listener was allowed', fields: { ...LISTENER, rule: 'text?' } },
  'listen.close': { about: 'The listener closed', fields: { ...LISTENER, connections: 'number?', ...CLOSED } },
  'target.register': {
    about: 'A machine behind NAT registered as a target',
    fields: { target: 'text', source: 'text?', bind: 'text?' },
  },
  'target.unregister': { about: 'The registration ended', fields: { target: 'text', ...CLOSED } },
  'agent.open': { about: "The target opened a channel to the user's agent", fields: { ...CHANNEL, rule: 'text?' } },
  'agent.close': { about: 'The agent channel closed', fields: CHANNEL_END },
  'agent.sign': {
    about: "The user's agent was asked for a signature",
    fields: { channel: 'number?', ...WHERE, fingerprint: 'text', keyType: 'text?', result: 'text?' },
  },
  'x11.open': { about: 'The target opened an X11 channel', fields: { ...CHANNEL, rule: 'text?', origin: 'text?' } },
  'x11.close': { about: 'The X11 channel closed', fields: CHANNEL_END },
  ...FILE_EVENTS,
  'recording.start': {
    about: 'A recording began',
    fields: {
      ...CHANNEL,
      recording: 'text',
      kind: 'text?',
      command: 'bytes?',
      terminal: 'boolean?',
      term: 'text?',
      cols: 'number?',
      rows: 'number?',
      input: 'boolean?',
    },
  },
  'recording.cut': {
    about: 'A stream reached its limit, and the rest of it was not kept',
    fields: { ...CHANNEL, recording: 'text', stream: 'text', bytes: 'number?' },
  },
  'recording.end': {
    about: 'The recording ended; `digest` covers its first `chunks` chunks',
    fields: { ...CHANNEL, recording: 'text', digest: 'text', chunks: 'number', bytes: 'number?', ...CLOSED },
  },
  'recording.view': {
    about:
      'Someone fetched a recording; `encrypted` if as an export for offline keys, `commands` if only its list of commands',
    fields: { ...ACTOR, recording: 'text', encrypted: 'boolean?', commands: 'boolean?' },
  },
  'recording.encrypt': {
    about:
      'A recording of an earlier release was encrypted; `digest` covers its `chunks` chunks as they are stored now',
    fields: { ...ACTOR, recording: 'text', digest: 'text', chunks: 'number' },
  },
  'recording.delete': {
    about: 'An operator deleted a recording',
    fields: { ...ACTOR, recording: 'text', reason: 'text?' },
  },
  ...ARCHIVE_EVENTS,
  'session.kill': {
    about: 'An operator, a moderator, a lock or a policy change ended a session or one channel',
    fields: { ...ACTOR, channel: 'number?', reason: 'text?' },
  },
  'session.watch': { about: 'Someone watched a live terminal', fields: { ...ACTOR, channel: 'number?', ...WHERE } },
  ...TERMINAL_EVENTS,
  'policy.change': {
    about: 'A policy revision was accepted',
    fields: { ...ACTOR, revision: 'number', digest: 'text', comment: 'text?' },
  },
  'policy.reject': { about: 'A policy file was refused', fields: { ...ACTOR, reason: 'text' } },
  'inventory.sync': {
    about:
      "An inventory's list changed, and now gives `targets` targets. Each list of hosts has the first 100. `heldBack` counts the removals that wait for an admin",
    fields: {
      ...ACTOR,
      inventory: 'text',
      targets: 'number',
      added: 'number',
      removed: 'number',
      changed: 'number',
      addedHosts: 'list',
      removedHosts: 'list',
      changedHosts: 'list',
      heldBack: 'number?',
    },
  },
  'inventory.reject': {
    about: "An inventory's source failed or was refused, and the last good list stays. The same reason is not repeated",
    fields: { ...ACTOR, inventory: 'text', reason: 'text' },
  },
  'inventory.forget': {
    about: 'The stored list of an inventory was deleted, because the policy no longer has that inventory',
    fields: { ...ACTOR, inventory: 'text' },
  },
  'user.leave': {
    about: 'A user was removed from the policy; their `credentials` are now dormant',
    fields: { ...ACTOR, departure: 'number', revision: 'number', credentials: 'list', dormantUntil: 'text' },
  },
  'user.reinstate': {
    about: 'A user who had left got their `credentials` back',
    fields: { ...ACTOR, departure: 'number', credentials: 'list' },
  },
  'user.erase': { about: 'Dormant credentials were erased', fields: { ...ACTOR, departure: 'number' } },
  ...PEOPLE_EVENTS,
  ...APPROVAL_EVENTS,
  'lock.create': { about: 'A user, key, target or network was locked', fields: { ...LOCK, expiresAt: 'text?' } },
  'lock.delete': { about: 'A lock was removed', fields: LOCK },
  'token.create': {
    about: 'An API token was made; `user` is its owner',
    fields: { ...ACTOR, tokenId: 'text', name: 'text', role: 'text', expiresAt: 'text?' },
  },
  'token.revoke': { about: 'An API token was revoked', fields: { ...ACTOR, tokenId: 'text', name: 'text' } },
  'token.restore': {
    about: 'A dormant token works again',
    fields: { ...ACTOR, tokenId: 'text', name: 'text', role: 'text', expiresAt: 'text?' },
  },
  'certificate.issue': {
    about: 'A user certificate was issued',
    fields: { ...ACTOR, serial: 'text', keyId: 'text', fingerprint: 'text', principals: 'list', expiresAt: 'text' },
  },
  'certificate.revoke': { about: 'A certificate was revoked', fields: { ...ACTOR, serial: 'text', reason: 'text?' } },
  'certificate.restore': { about: 'A dormant certificate works again', fields: { ...ACTOR, serial: 'text' } },
  'target.certify': {
    about: 'A host certificate was issued for a target',
    fields: { ...ACTOR, serial: 'text', fingerprint: 'text', authority: 'text', expiresAt: 'text' },
  },
  'password.set': { about: "A user's password was set", fields: ACTOR },
  'password.delete': { about: "A user's password was removed", fields: ACTOR },
  'totp.set': { about: 'A user was enrolled for one-time codes', fields: ACTOR },
  'totp.delete': { about: "A user's enrolment for one-time codes was removed", fields: ACTOR },
  'secret.set': { about: 'A stored secret or key was set', fields: { ...ACTOR, name: 'text' } },
  'secret.delete': { about: 'A stored secret or key was removed', fields: { ...ACTOR, name: 'text' } },
  'sealingkey.rotate': {
    about: 'The stored secrets were encrypted with a new sealing key. `from` and `to` are ids, not keys',
    fields: { ...ACTOR, from: 'text', to: 'text', values: 'number' },
  },
  'hostkey.trust': { about: 'A host key was trusted on first use', fields: { target: 'text', key: 'text' } },
  'hostkey.forget': {
    about: 'A host key that was trusted on first use was forgotten',
    fields: { ...ACTOR, target: 'text' },
  },
  'admin.action': {
    about:
      'Any other action of an operator, such as a target test, a key rotation or a backup. A search lists the `recordings` that it showed',
    fields: {
      ...ACTOR,
      action: 'text',
      target: 'text?',
      source: 'text?',
      detail: 'text?',
      result: 'text?',
      recordings: 'list?',
    },
  },
  'webhook.drop': {
    about: 'The gateway gave up delivering a notice to a webhook; `event` is the `seq` of the event that it was about',
    fields: { webhook: 'text', event: 'number', eventType: 'text', attempts: 'number', reason: 'text' },
  },
  'worker.exit': {
    about: 'A session worker died or was replaced',
    fields: { worker: 'number', reason: 'text', sessions: 'number?' },
  },
  'node.start': { about: 'A node started', fields: { host: 'text', pid: 'number', version: 'text?' } },
  'node.stop': {
    about: 'The node named in `stopped` shut down, or was found dead',
    fields: { stopped: 'text', reason: 'text' },
  },
  'store.recover': { about: 'The store accepts writes again', fields: { outageMs: 'number', reason: 'text' } },
  'store.room': {
    about: "The store's free space changed to the state `ample`, `low` or `full`",
    fields: { state: 'text', freeBytes: 'number?' },
  },
  'store.limit': {
    about: 'A user reached a storage `limit`: `quota`, `share` or `listeners`',
    fields: { limit: 'text', bytes: 'number' },
  },
  'audit.gap': {
    about: 'Something was not logged or recorded: `missing` is `events`, `file-events` or `recording`',
    fields: {
      missing: 'text',
      reason: 'text',
      count: 'number?',
      since: 'text?',
      stopped: 'text?',
      channel: 'number?',
      ...WHERE,
      recording: 'text?',
    },
  },
  'audit.checkpoint': {
    about: 'A signature over the chain up to here',
    fields: { reason: 'text', key: 'text', signature: 'text' },
  },
  'audit.prune': {
    about: 'Retention removed the events up to `through` and the recordings that ended up to `recordingsThrough`',
    fields: { through: 'number', recordingsThrough: 'number' },
  },
  'audit.break': {
    about:
      'A node found that someone else had changed the end of the chain, or an interrupted recording that the node was closing',
    fields: { reason: 'text' },
  },
} as const satisfies Record<string, EventDefinition>;
