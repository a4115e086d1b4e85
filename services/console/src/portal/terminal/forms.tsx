// What a terminal's page asks: where to go, and the questions of a login.
import type { MyTargets } from '@sallyport/admin';
import type { FormEvent, ReactNode } from 'react';
import { useResource } from '../../api/queries.ts';
import { Field, withValues } from '../../ui/fields.tsx';
import { visible, visibleLines } from '../../ui/format.ts';
import { Notice } from '../../ui/states.tsx';
import type { Place } from './address.tsx';
import type { LinkState } from './link.ts';
import { isPattern } from './open-terminal.tsx';

const MAX_TARGETS_READ = 50;

interface PlaceFormProps {
  place: Place;
  connect(place: Place): void;
}

function AccountForm({ place, connect }: PlaceFormProps & { place: Extract<Place, { target: string }> }): ReactNode {
  const { target, login } = place;
  const query = { search: target, limit: MAX_TARGETS_READ };
  const { data } = useResource<MyTargets>('/v1/me/targets', { query });
  const logins = data?.targets.find(({ name }) => name === target)?.logins ?? [];
  return (
    <form className="stack" onSubmit={withValues((typed) => connect({ target: typed.target!, login: typed.login }))}>
      <Field
        label="Target"
        name="target"
        required
        defaultValue={isPattern(target) ? '' : target}
        hint={isPattern(target) ? `A name that fits ${visible(target)}.` : undefined}
        suggestions={data?.targets.map(({ name }) => name).filter((name) => !isPattern(name))}
      />
      <Field
        label="Login"
        name="login"
        defaultValue={login}
        suggestions={logins}
        hint={logins.length > 1 ? visible(`Such as ${logins.join(' or ')}.`) : 'The account on the target.'}
      />
      <button className="primary">Connect</button>
    </form>
  );
}

/** No button has the focus, so that a key meant for another site cannot press it. */
export function PlaceForm({ place, connect }: PlaceFormProps): ReactNode {
  return (
    <div className="card padded step">
      {'id' in place ? (
        <div className="stack">
          <p>The owner of the terminal {visible(place.id)} is told that you have come.</p>
          <button type="button" className="primary" onClick={() => connect(place)}>
            {place.mode === 'join' ? 'Join' : 'Watch'}
          </button>
        </div>
      ) : (
        <AccountForm place={place} connect={connect} />
      )}
    </div>
  );
}

interface QuestionFormProps {
  question: NonNullable<LinkState['question']>;
  answer(answers: string[]): void;
}

export function QuestionForm({ question, answer }: QuestionFormProps): ReactNode {
  const { name, instruction, prompts, isRepeated } = question;
  const about = [name, instruction].filter(Boolean).join('\n');
  // Spaces and empty answers count here.
  function submit(event: FormEvent<HTMLFormElement>): void {
    event.preventDefault();
    answer(new FormData(event.currentTarget).getAll('answer').map(String));
  }
  return (
    <form className="card padded stack step" onSubmit={submit}>
      {isRepeated && <Notice tone="warning">That was not accepted. A one-time code works only once.</Notice>}
      {about && <p className="lines">{visibleLines(about)}</p>}
      {prompts.map(({ text, echo }, index) => (
        <Field
          key={index}
          label={visibleLines(text).replace(/:\s*$/, '')}
          name="answer"
          type={echo ? 'text' : 'password'}
          autoComplete="one-time-code"
          autoFocus={index === 0}
        />
      ))}
      <button className="primary">Continue</button>
    </form>
  );
}
