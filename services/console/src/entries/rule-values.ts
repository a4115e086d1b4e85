// From the rule form's values to a rule.
import type { Rule } from '@sallyport/admin';
import { FormError } from '../ui/faults.ts';
import { type Bindings, edited } from './edited.ts';

export type RuleDraft = Partial<Rule>;

const BINDINGS: Bindings = {
  description: 'text',
  who: 'list',
  targets: 'list',
  logins: 'list',
  allow: 'list',
  deny: 'list',
  destinations: 'list',
  binds: 'list',
  commands: 'list',
  subsystems: 'list',
  readOnly: 'flag',
  sources: 'list',
  mfa: 'flag',
  validFrom: 'text',
  validUntil: 'text',
  'hours.timeZone': 'text',
  'hours.times': 'list',
  idleTimeout: 'text',
  maxDuration: 'text',
  'record.keystrokes': 'flag',
  'record.input': 'off',
  'record.unlimited': 'flag',
  'record.redact': 'off',
  'approval.by': 'list',
  'approval.count': 'number',
  'approval.for': 'text',
  'approval.reasonOnly': 'flag',
  'approval.each': 'text',
  invited: 'flag',
  'moderated.by': 'list',
  'moderated.count': 'number',
};
const ALLOW_ONLY = [
  'allow',
  'readOnly',
  'mfa',
  'idleTimeout',
  'maxDuration',
  'record',
  'approval',
  'invited',
  'moderated',
];

/** Beside the rule's keys, the form has `effect` (`allow` or `deny`) and `approval` (`by`, `reason` or nothing). */
export function ruleFrom(rule: RuleDraft, values: Partial<Record<string, string>>): RuleDraft {
  const { effect = 'allow', approval } = values;
  if (!values[effect]) throw new FormError({ path: effect, message: 'Tick at least one action.' });
  // An approval without any key would vanish, and the rule would then allow at once.
  if (approval === 'by' && !values['approval.by']) {
    throw new FormError({ path: 'approval.by', message: 'Say who approves.' });
  }
  if (values['moderated.count'] && !values['moderated.by']) {
    throw new FormError({ path: 'moderated.by', message: 'Say who moderates, or clear the number.' });
  }
  if (!values['hours.times'] !== !values['hours.timeZone']) {
    const path = values['hours.times'] ? 'hours.timeZone' : 'hours.times';
    throw new FormError({ path, message: 'Weekly hours and their time zone go together.' });
  }
  const dropped = effect === 'deny' ? ALLOW_ONLY : ['deny', ...(approval ? [] : ['approval'])];
  return Object.fromEntries(Object.entries(edited(rule, values, BINDINGS)).filter(([key]) => !dropped.includes(key)));
}
