import { type ReactNode, useState } from 'react';
import { Choice, Field, FieldSet, Fold, Tick } from '../ui/fields.tsx';
import { ListField } from '../ui/list-field.tsx';
import { AddEntry, EditEntry, type OnAdded } from './entry-action.tsx';
import { type RuleDraft, ruleFrom } from './rule-values.ts';
import { BETWEEN, SUGGEST } from './suggestions.tsx';

type Action = NonNullable<RuleDraft['allow']>[number];
type Part = { rule: RuleDraft; denies: boolean };

const ACTIONS: Record<Action, string> = {
  shell: 'Shell',
  exec: 'Commands, and rsync',
  sftp: 'Files, by SFTP or scp',
  subsystem: 'Other subsystems',
  connect: 'Forwards (ssh -L, -D)',
  listen: 'Listeners (ssh -R)',
  agent: 'Agent forwarding',
  x11: 'X11 forwarding',
  watch: "Watch others' terminals",
  join: "Type in others' terminals",
};
const EFFECTS = { allow: 'Allow', deny: 'Deny, whatever other rules allow' };
const APPROVALS = { '': 'No request is needed', by: 'Someone must approve a request', reason: 'A reason is enough' };
const USUAL_ACTIONS: Action[] = ['shell', 'exec', 'sftp'];
const TIME_ZONES = ['UTC', ...Intl.supportedValuesOf('timeZone')];
const NARROWING = [
  { name: 'commands', action: 'exec', label: 'Only these commands', placeholder: 'Any command' },
  { name: 'subsystems', action: 'subsystem', label: 'Only these subsystems', placeholder: 'Any subsystem' },
  { name: 'destinations', action: 'connect', label: 'Forward to', placeholder: 'db.example:5432' },
  { name: 'binds', action: 'listen', label: 'Listen on', placeholder: '127.0.0.1:8000-8100' },
] as const;

function Actions({ rule, denies }: Part): ReactNode {
  const [ticked, setTicked] = useState(rule.deny ?? rule.allow ?? []);
  const name = denies ? 'deny' : 'allow';
  return (
    <>
      <FieldSet label="Actions" name={name}>
        <input type="hidden" name={name} value={ticked.length > 0 ? JSON.stringify(ticked) : ''} />
        {(Object.keys(ACTIONS) as Action[]).map((action) => (
          <Tick
            key={action}
            label={ACTIONS[action]}
            checked={ticked.includes(action)}
            onChange={({ target }) =>
              setTicked(target.checked ? [...ticked, action] : ticked.filter((one) => one !== action))
            }
          />
        ))}
      </FieldSet>
      <div className="pair">
        {NARROWING.filter((list) => ticked.includes(list.action) || rule[list.name]).map(({ action, ...list }) => (
          <ListField
            key={action}
            {...list}
            initial={rule[list.name]}
            separator={action === 'exec' ? undefined : /\s+/}
            hint={action === 'exec' ? 'Whole command lines. Press Enter after each.' : undefined}
            required={
              !denies &&
              !rule[list.name] &&
              (action === 'connect' || action === 'listen') &&
              !rule.allow?.includes(action)
            }
          />
        ))}
      </div>
      {!denies && (ticked.includes('sftp') || rule.readOnly) && (
        <Tick label="Files are read-only" name="readOnly" defaultChecked={rule.readOnly} />
      )}
      {!denies && (ticked.includes('watch') || ticked.includes('join') || rule.invited) && (
        <Tick label="Only when the terminal's owner invites them" name="invited" defaultChecked={rule.invited} />
      )}
    </>
  );
}

function Conditions({ rule, denies }: Part): ReactNode {
  const { sources, mfa, validFrom, validUntil, hours } = rule;
  const when = 'A date (UTC), or a time such as 2030-01-31T18:00+01:00.';
  return (
    <Fold title="Conditions: when, and from where" open={Boolean(sources ?? validFrom ?? validUntil ?? hours ?? mfa)}>
      <div className="pair">
        <Field label="Valid from" name="validFrom" defaultValue={validFrom} placeholder="Now" hint={when} />
        <Field
          label="Valid until"
          name="validUntil"
          defaultValue={validUntil}
          placeholder="For ever"
          hint="A date such as 2030-01-31 counts to its end."
        />
        <ListField label="Weekly hours" name="hours.times" initial={hours?.times} placeholder="Mon-Fri 09:00-17:30" />
        <Field
          label="Time zone of the hours"
          name="hours.timeZone"
          defaultValue={hours?.timeZone}
          suggestions={TIME_ZONES}
        />
        <ListField
          label="From networks"
          name="sources"
          initial={sources}
          separator={BETWEEN.names}
          placeholder="Anywhere"
          hint="Such as 192.0.2.0/24."
        />
      </div>
      {!denies && <Tick label="Only after a one-time code" name="mfa" defaultChecked={mfa} />}
    </Fold>
  );
}

function Approval({ rule: { approval } }: { rule: RuleDraft }): ReactNode {
  const [kind, setKind] = useState(approval ? (approval.reasonOnly ? 'reason' : 'by') : '');
  return (
    <Fold title="Approval" open={approval !== undefined}>
      <div className="pair">
        <Choice
          label="Before it allows"
          name="approval"
          options={APPROVALS}
          value={kind}
          onChange={({ target }) => setKind(target.value)}
        />
        {kind && (
          <Field label="A grant lasts at most" name="approval.for" defaultValue={approval?.for} placeholder="1h" />
        )}
        {kind === 'by' && (
          <>
            <ListField
              label="Approvers"
              name="approval.by"
              initial={approval?.by}
              separator={BETWEEN.names}
              suggester={SUGGEST.who}
              placeholder="group:leads"
            />
            <Field
              label="Approvals needed"
              name="approval.count"
              type="number"
              min={1}
              defaultValue={approval?.count}
              placeholder="1"
            />
          </>
        )}
      </div>
      {kind === 'by' && (
        <Tick
          label="Each command needs its own approval"
          name="approval.each"
          value="command"
          defaultChecked={approval?.each === 'command'}
        />
      )}
      {kind === 'reason' && <input type="hidden" name="approval.reasonOnly" value="on" />}
    </Fold>
  );
}

function Moderation({ rule: { moderated } }: { rule: RuleDraft }): ReactNode {
  return (
    <Fold title="Moderation" open={moderated !== undefined}>
      <div className="pair">
        <ListField
          label="Moderators"
          name="moderated.by"
          initial={moderated?.by}
          separator={BETWEEN.names}
          suggester={SUGGEST.who}
          placeholder="None"
          hint="With moderators, only terminals run on these accounts, whatever other rules allow. Without logins, that is every account."
        />
        <Field
          label="Moderators needed"
          name="moderated.count"
          type="number"
          min={1}
          defaultValue={moderated?.count}
          placeholder="1"
          hint="The terminal waits until this many are there."
        />
      </div>
    </Fold>
  );
}

function Limits({ rule: { idleTimeout, maxDuration, record } }: { rule: RuleDraft }): ReactNode {
  return (
    <Fold title="Timeouts and recording" open={Boolean(idleTimeout ?? maxDuration ?? record)}>
      <div className="pair">
        <Field
          label="Idle timeout"
          name="idleTimeout"
          defaultValue={idleTimeout}
          placeholder="None"
          hint="Such as 15m."
        />
        <Field
          label="Longest duration"
          name="maxDuration"
          defaultValue={maxDuration}
          placeholder="None"
          hint="Of one shell, command or forward, such as 8h."
        />
      </div>
      <Tick
        label="Record keystrokes, passwords included"
        name="record.keystrokes"
        defaultChecked={record?.keystrokes}
      />
      <Tick
        label="Do not record the input of commands without a terminal"
        name="record.input"
        defaultChecked={record?.input === false}
      />
      <Tick
        label="No size limit on recordings without a terminal"
        name="record.unlimited"
        defaultChecked={record?.unlimited}
      />
      <Tick label="Do not redact secrets" name="record.redact" defaultChecked={record?.redact === false} />
    </Fold>
  );
}

function RuleFields({ rule, isNew = false }: { rule: RuleDraft; isNew?: boolean }): ReactNode {
  const [effect, setEffect] = useState(rule.deny ? 'deny' : 'allow');
  const denies = effect === 'deny';
  return (
    <>
      <div className="pair">
        <Field label="Name" name="name" defaultValue={rule.name} required readOnly={!isNew} placeholder="ops-prod" />
        <Field label="Description" name="description" defaultValue={rule.description} />
        <Choice
          label="Effect"
          name="effect"
          options={EFFECTS}
          value={effect}
          onChange={({ target }) => setEffect(target.value)}
        />
        <ListField
          label="Who"
          name="who"
          initial={rule.who}
          separator={BETWEEN.names}
          suggester={SUGGEST.who}
          required
          placeholder="group:ops, alice"
          hint="Users, group:NAME, or * for everyone. A leading ! excludes."
        />
        <ListField
          label="Targets"
          name="targets"
          initial={rule.targets}
          separator={BETWEEN.commas}
          suggester={SUGGEST.where}
          placeholder="env=prod, web*"
          hint={`Names, globs and label=value. Empty: ${denies ? 'everywhere' : 'only forwards from the gateway itself'}.`}
        />
        <ListField
          label="Logins"
          name="logins"
          initial={rule.logins}
          separator={BETWEEN.logins}
          placeholder="deploy"
          hint={`Accounts on the target. Empty: ${denies ? 'all of them' : "the user's own name"}.`}
        />
      </div>
      <Actions rule={rule} denies={denies} />
      <Conditions rule={rule} denies={denies} />
      {!denies && <Approval rule={rule} />}
      {!denies && <Moderation rule={rule} />}
      {!denies && <Limits rule={rule} />}
    </>
  );
}

interface AddRuleProps {
  label?: string;
  /** What the form starts with. */
  draft?: RuleDraft;
  onAdded?: OnAdded;
}

export function AddRule({ draft, ...add }: AddRuleProps): ReactNode {
  return (
    <AddEntry {...add} noun="rule" wide build={(values) => ruleFrom({}, values)}>
      <RuleFields rule={{ allow: USUAL_ACTIONS, ...draft }} isNew />
    </AddEntry>
  );
}

export function EditRule({ name }: { name: string }): ReactNode {
  return (
    <EditEntry<RuleDraft> noun="rule" name={name} wide apply={ruleFrom}>
      {(rule) => <RuleFields rule={rule} />}
    </EditEntry>
  );
}

export function CopyRule({ name }: { name: string }): ReactNode {
  return (
    <EditEntry<RuleDraft> noun="rule" name={name} label="Copy" wide copies apply={ruleFrom}>
      {(rule) => <RuleFields rule={{ ...rule, name: `${name}-copy` }} isNew />}
    </EditEntry>
  );
}
