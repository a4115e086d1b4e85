import type { EventDefinition } from './fields.ts';

export const ARCHIVE_EVENTS = {
  'recording.archive': {
    about: 'A recording moved to the archive, and was read back from there',
    fields: { recording: 'text', url: 'text', bytes: 'number', version: 'text?', lockedUntil: 'text?' },
  },
  'archive.remove': {
    about: 'The object of a deleted recording was removed from the archive',
    fields: { recording: 'text', url: 'text' },
  },
  'archive.state': {
    about: "A node's requests to the archive began to fail, or work again: `state` is `failing` or `working`",
    fields: { state: 'text', reason: 'text?' },
  },
  'archive.acknowledge': {
    about:
      'An operator accepted that the log lacks `checkpoints` of the archive, at the events `first` to `last`, or that other stores use the archive',
    fields: {
      actor: 'text',
      reason: 'text',
      checkpoints: 'number',
      first: 'number?',
      last: 'number?',
      otherStores: 'list?',
    },
  },
} as const satisfies Record<string, EventDefinition>;
