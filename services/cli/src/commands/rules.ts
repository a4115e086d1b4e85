import type { Rule, RuleStatus } from '@sallyport/admin';
import { createEntry } from '../policy-entries.ts';
import type { Subcommand } from '../command.ts';
import { usageError } from '../errors.ts';
import { count, listed, repeated } from '../option-values.ts';
import { formatTime } from '../terminal/units.ts';
import { type Commented, type SetOptions, addListShowRemove, addSetCommand } from './entries.ts';
import { setEntry, showChange, withComment } from './entries.ts';

interface RuleOptions
  extends Partial<Omit<Rule, 'name' | 'hours' | 'record' | 'commands' | 'approval' | 'moderated'>>, SetOptions {
  command?: string[];
  hours?: string[];
  timeZone?: string;
  recordKeystrokes?: boolean;
  recordSecrets?: boolean;
  approvalBy?: string[];
  approvalCount?: number;
  approvalFor?: string;
  reasonOnly?: boolean;
  eachCommand?: boolean;
  moderatedBy?: string[];
  moderatedCount?: number;
}

/** The list gives a rule's other keys with their values, so that no condition is hidden. */
const IN_COLUMNS = ['name', 'description', 'who', 'allow', 'deny', 'targets', 'logins', 'destinations', 'binds'];

/** Of one key. `rule show` has them all. */
const MAX_VALUES_SHOWN = 5;

/** `mfa=false`, `sources=a|b`, and `hours.timeZone=UTC` for a key with keys of its own. */
function withValues(key: string, value: unknown): string[] {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) {
    return Object.entries(value).flatMap(([inner, its]) => withValues(`${key}.${inner}`, its));
  }
  const values = [value].flat();
  const more = values.length > MAX_VALUES_SHOWN ? ` (and ${values.length - MAX_VALUES_SHOWN} more)` : '';
  return [`${key}=${values.slice(0, MAX_VALUES_SHOWN).join('|')}${more}`];
}

function otherKeys({ status, approval, ...rule }: Rule & { status?: RuleStatus }): string[] {
  const dated = {
    validFrom: `validFrom=${formatTime(rule.validFrom)}${status?.state === 'upcoming' ? ' (not started)' : ''}`,
    validUntil: `validUntil=${formatTime(rule.validUntil)}${status?.state === 'expired' ? ' (expired)' : ''}`,
  };
  const others = Object.entries(rule).filter(([key]) => !IN_COLUMNS.includes(key));
  return [
    ...withValues('approval', approval ?? {}),
    ...others.flatMap(([key, value]) =>
      key === 'validFrom' || key === 'validUntil' ? dated[key] : withValues(key, value),
    ),
  ];
}

/** A value that starts with `=` is one login, commas included. */
function logins(value: string, earlier?: string[]): string[] {
  return /^!?=/.test(value) ? repeated(value, earlier) : listed(value, earlier);
}

function withRuleOptions(command: Subcommand): Subcommand {
  return command
    .option('--who <names>', 'user names, group:NAME and *', listed)
    .option('--targets <selectors>', 'names, globs and label=value; without, forwards leave from the gateway', listed)
    .option('--logins <names>', "accounts on the target (default: the user's own name)", logins)
    .option('--allow <actions>', 'of shell, exec, sftp, subsystem, connect, listen, agent, x11, watch and join', listed)
    .option('--deny <actions>', 'the same; a deny beats any allow', listed)
    .option('--destinations <addresses>', 'for connect: HOST:PORTS or a socket path', listed)
    .option('--binds <addresses>', 'for listen: HOST:PORTS or a socket path', listed)
    .option('--command <line>', 'for exec: a whole command line (repeatable)', repeated)
    .option('--subsystems <names>', 'for subsystem: its names', listed)
    .option('--read-only', 'for sftp: refuse changes')
    .option('--sources <networks>', 'networks that the user must come from', listed)
    .option('--mfa', 'only sessions that gave a TOTP code')
    .option('--valid-from <time>', 'when the rule starts: a date, or an RFC 3339 time')
    .timeOption('--valid-until <time>', 'when it ends: a date, a time, or a duration from now', 'expiryTime')
    .option('--hours <window>', 'weekly hours such as "Mon-Fri 09:00-17:30" (repeatable)', repeated)
    .option('--time-zone <zone>', 'the IANA time zone of those hours')
    .timeOption('--idle-timeout <duration>', 'close a channel that carried nothing for this long', 'durationText')
    .timeOption('--max-duration <duration>', 'close a channel after this long', 'durationText')
    .option('--record-keystrokes', 'record what is typed at a terminal, passwords included')
    .option('--record-secrets', 'turn redaction off')
    .option('--approval-by <names>', 'allow nothing until one of these approves a request; as for --who', listed)
    .option('--approval-count <number>', 'how many of them must approve (default: 1)', count)
    .timeOption('--approval-for <duration>', 'the longest that a grant lasts (default: 1h)', 'durationText')
    .option('--reason-only', 'in place of --approval-by: a request with a reason is granted at once')
    .option('--each-command', 'each command needs an approval of its own')
    .option('--invited', "for watch and join: only a guest whom the terminal's owner has invited")
    .option('--moderated-by <names>', 'run only terminals, and only while one of these is there; as for --who', listed)
    .option('--moderated-count <number>', 'how many of them must be there (default: 1)', count)
    .option('--description <text>', 'a note for people');
}

/** Keeps the old terms that no option names, unless they cannot go with the new ones. */
function approvalOf(options: RuleOptions, old: Rule['approval']): Rule['approval'] {
  const { approvalBy: by, approvalCount, approvalFor, reasonOnly, eachCommand, unset } = options;
  const each = eachCommand ? 'command' : undefined;
  const given = Object.entries({ by, count: approvalCount, for: approvalFor, reasonOnly, each }).filter(
    ([, value]) => value,
  );
  if (given.length === 0) return undefined;
  if (reasonOnly && (by || approvalCount || each)) {
    throw usageError('--reason-only does not go with --approval-by, --approval-count or --each-command');
  }
  const before = unset?.includes('approval') ? undefined : old;
  const changesKind = before?.reasonOnly ? by : reasonOnly;
  const approval = { ...(changesKind ? { for: before?.for } : before), ...Object.fromEntries(given) };
  if (!approval.by && !approval.reasonOnly) throw usageError('an approval needs --approval-by or --reason-only');
  return approval;
}

function moderationOf({ moderatedBy, moderatedCount, unset }: RuleOptions, old: Rule['moderated']): Rule['moderated'] {
  if (!moderatedBy && !moderatedCount) return undefined;
  const before = unset?.includes('moderated') ? undefined : old;
  const by = moderatedBy ?? before?.by;
  if (!by) throw usageError('--moderated-count needs --moderated-by');
  return { ...before, by, ...(moderatedCount && { count: moderatedCount }) };
}

function entryOf(options: RuleOptions, old: Partial<Rule> = {}): Partial<Rule> {
  const {
    command,
    hours,
    timeZone,
    recordKeystrokes,
    recordSecrets,
    comment: _comment,
    unset: _unset,
    ...rest
  } = options;
  const {
    approvalBy: _by,
    approvalCount: _count,
    approvalFor: _for,
    reasonOnly: _only,
    eachCommand: _each,
    moderatedBy: _moderators,
    moderatedCount: _needed,
    ...same
  } = rest;
  const entry: Partial<Rule> = {
    ...same,
    commands: command,
    approval: approvalOf(options, old.approval),
    moderated: moderationOf(options, old.moderated),
  };
  if (recordKeystrokes) entry.record = { ...old.record, keystrokes: true };
  if (recordSecrets) entry.record = { ...old.record, ...entry.record, redact: false };
  if (hours || timeZone) {
    const [zone, times] = [timeZone ?? old.hours?.timeZone, hours ?? old.hours?.times];
    if (!zone || !times) throw usageError('--hours and --time-zone go together');
    entry.hours = { timeZone: zone, times };
  }
  return entry;
}

export function addRuleCommands(program: Subcommand): void {
  const rule = program.add('rule', 'Manage what is allowed and denied').alias('rules');
  withComment(withRuleOptions(rule.add('add <name>', 'Add a rule', 'It needs --who, and --allow or --deny.')))
    .example(
      'sallyport rule add ops-prod --who group:ops --targets env=prod --logins deploy --allow shell,exec,sftp',
      'sallyport rule add incident --who alice --allow connect --destinations db.example:5432 --valid-until 4h',
      'sallyport rule add dev-prod --who group:dev --targets env=prod --allow shell --approval-by group:leads',
      'sallyport rule add four-eyes --who group:dba --targets role=db --allow shell --moderated-by group:leads',
      "sallyport rule add no-root --who '*' --targets '*' --logins root --deny shell,exec,sftp",
    )
    .runs(async (run, options: RuleOptions & Commented, name: string) => {
      if (!options.who || !options.allow === !options.deny) {
        throw usageError('a rule needs --who, and either --allow or --deny', 'Add --help to see examples.');
      }
      showChange(
        run,
        await createEntry(run, 'rule', name, entryOf(options), options.comment),
        `Added the rule ${name}.`,
      );
    });
  withRuleOptions(addSetCommand(rule, 'rule'))
    .example('sallyport rule set ops-prod --idle-timeout 15m', 'sallyport rule set incident --unset validUntil')
    .runs((run, options: RuleOptions, name: string) =>
      setEntry<Rule>(run, 'rule', name, options, (old) => entryOf(options, old)),
    );
  addListShowRemove<Rule & { status?: RuleStatus }>(rule, 'rule', 'ops-prod', {
    NAME: (row) => row.name,
    WHO: (row) => row.who,
    EFFECT: (row) => (row.deny ? 'deny' : row.approval ? 'on request' : row.moderated ? 'moderated' : 'allow'),
    ACTIONS: (row) => row.deny ?? row.allow,
    TARGETS: (row) => row.targets,
    LOGINS: (row) => row.logins,
    ADDRESSES: (row) => [...(row.destinations ?? []), ...(row.binds ?? [])],
    ALSO: otherKeys,
  });
}
