import { CHANNEL, type EventDefinition } from './fields.ts';

/** `protocol` is `sftp` or `scp`. `inferred` names the fields that the target did not confirm. */
const NAMED = { ...CHANNEL, protocol: 'text?', path: 'bytes', inferred: 'list?' } as const;
/** `realPath` is where the target says that `path` leads, if that is spelled differently. */
const RESOLVED = { ...NAMED, realPath: 'bytes?' } as const;
/** `result` is `ok`, `denied`, `not-sent`, `incomplete` or the target's error. */
const FILE = { ...RESOLVED, result: 'text', rule: 'text?' } as const;
/** `name` is the name that scp sent, where `path` does not end in it. */
const SENT_NAME = { name: 'bytes?' } as const;
const ATTRIBUTES = { mode: 'text?', uid: 'number?', gid: 'number?', size: 'number?' } as const;

/** The events of the file audit. */
export const FILE_EVENTS = {
  'transfer.request': {
    about: 'A change to a file is about to go to the target; `operation` names the `file.*` event with its result',
    fields: {
      ...NAMED,
      ...SENT_NAME,
      operation: 'text',
      newPath: 'bytes?',
      linkTarget: 'bytes?',
      symbolic: 'boolean?',
      flags: 'list?',
      ...ATTRIBUTES,
    },
  },
  'file.open': {
    about: 'A transfer began; `access` is `read` or `write`',
    fields: { ...RESOLVED, ...SENT_NAME, access: 'text' },
  },
  'file.read': { about: 'A file left the target', fields: { ...FILE, ...SENT_NAME, bytes: 'number' } },
  'file.write': {
    about: 'A file was written on the target',
    fields: { ...FILE, ...SENT_NAME, bytes: 'number', mode: 'text?' },
  },
  'file.rename': { about: 'A file was renamed', fields: { ...FILE, newPath: 'bytes', realNewPath: 'bytes?' } },
  'file.remove': { about: 'A file was removed', fields: FILE },
  'file.mkdir': { about: 'A directory was made', fields: { ...FILE, ...SENT_NAME, mode: 'text?' } },
  'file.rmdir': { about: 'A directory was removed', fields: FILE },
  'file.mode': { about: "A file's mode (in octal), owner or size was set", fields: { ...FILE, ...ATTRIBUTES } },
  'file.link': {
    about: 'A link to `linkTarget` was made at `path`',
    fields: { ...FILE, linkTarget: 'bytes', realLinkTarget: 'bytes?', symbolic: 'boolean?' },
  },
} as const satisfies Record<string, EventDefinition>;
