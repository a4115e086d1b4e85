import { CHANNEL, type EventDefinition } from './fields.ts';

/** `protocol` is `sftp` or `scp`. `result` is `ok`, `denied`, `incomplete` or the target's error. */
const FILE = { ...CHANNEL, protocol: 'text?', path: 'bytes', result: 'text', rule: 'text?' } as const;
/** `name` is the name that scp sent, where `path` does not end in it. */
const SENT_NAME = { name: 'bytes?' } as const;

/** The events of the file audit. */
export const FILE_EVENTS = {
  'file.open': {
    about: 'A transfer began; `access` is `read` or `write`',
    fields: { ...CHANNEL, protocol: 'text?', path: 'bytes', ...SENT_NAME, access: 'text' },
  },
  'file.read': { about: 'A file left the target', fields: { ...FILE, ...SENT_NAME, bytes: 'number' } },
  'file.write': {
    about: 'A file was written on the target',
    fields: { ...FILE, ...SENT_NAME, bytes: 'number', mode: 'text?' },
  },
  'file.rename': { about: 'A file was renamed', fields: { ...FILE, newPath: 'bytes' } },
  'file.remove': { about: 'A file was removed', fields: FILE },
  'file.mkdir': { about: 'A directory was made', fields: { ...FILE, ...SENT_NAME, mode: 'text?' } },
  'file.rmdir': { about: 'A directory was removed', fields: FILE },
  'file.mode': {
    about: "A file's mode (in octal), owner or size was set",
    fields: { ...FILE, mode: 'text?', uid: 'number?', gid: 'number?', size: 'number?' },
  },
  'file.link': {
    about: 'A link to `linkTarget` was made at `path`',
    fields: { ...FILE, linkTarget: 'bytes', symbolic: 'boolean?' },
  },
} as const satisfies Record<string, EventDefinition>;
