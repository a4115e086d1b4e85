import type { Draft } from '../event.ts';
import type { Redactor } from './redactor.ts';

/** The fields that hold what a person or a target wrote. Names, ids and paths must stay exact. */
const FREE_TEXT = ['reason', 'comment', 'detail', 'said', 'questions', 'commands'];

/**
 * Redacts the free text of an event. A `command` is redacted where it is decided instead, since only the rule there
 * says whether to.
 */
export function redactEvent(draft: Draft, redactor: Redactor): Draft {
  for (const name of draft.type === 'auth.failure' ? [...FREE_TEXT, 'user'] : FREE_TEXT) {
    const value = draft[name];
    if (typeof value === 'string') draft[name] = redactor.text(value);
    else if (typeof value === 'object') draft[name] = value.map((item) => redactor.text(item));
  }
  return draft;
}
