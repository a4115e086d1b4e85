import type { Draft } from '../event.ts';
import type { Redactor } from './redactor.ts';

/** The fields that hold what a person or a target wrote. Names, ids and paths must stay exact. */
const FREE_TEXT = ['reason', 'comment', 'detail', 'said', 'questions', 'commands', 'subsystem', 'reasons'];
/** Someone who fails to log in may have typed a secret for their name. */
const CLAIMED_NAMES: Partial<Record<Draft['type'], string>> = { 'auth.failure': 'user', 'auth.summary': 'users' };

/**
 * Redacts the free text of an event. A `command` is redacted where it is decided instead, since only the rule there
 * says whether to.
 */
export function redactEvent(draft: Draft, redactor: Redactor): Draft {
  for (const name of FREE_TEXT.concat(CLAIMED_NAMES[draft.type] ?? [])) {
    const value = draft[name];
    if (typeof value === 'string') draft[name] = redactor.text(value);
    else if (typeof value === 'object') draft[name] = value.map((item) => redactor.text(item));
  }
  return draft;
}
