import {
  type FormEventHandler,
  type InputHTMLAttributes,
  type ReactNode,
  type SelectHTMLAttributes,
  useId,
} from 'react';

/** A form's fields by name. One that was left empty is absent. */
export type Values = Partial<Record<string, string>>;

function valuesOf(form: HTMLFormElement): Values {
  const entries = [...new FormData(form)].map(([name, value]) => {
    // The spaces of a password are part of it.
    return [name, name === 'password' ? String(value) : String(value).trim()];
  });
  return Object.fromEntries(entries.filter(([, value]) => value !== ''));
}

/** A form's `onSubmit`, which hands over its values and stays on the page. */
export function withValues(submit: (values: Values) => unknown): FormEventHandler<HTMLFormElement> {
  return (event) => {
    event.preventDefault();
    submit(valuesOf(event.currentTarget));
  };
}

interface Labels {
  label: string;
  name: string;
  hint?: string;
}

type Control = (ids: { id: string; 'aria-describedby'?: string }) => ReactNode;

function Labelled({ label, hint, children }: Omit<Labels, 'name'> & { children: Control }): ReactNode {
  const id = useId();
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      {children({ id, 'aria-describedby': hint && `${id}hint` })}
      {hint && <small id={`${id}hint`}>{hint}</small>}
    </div>
  );
}

type FieldProps = Labels & InputHTMLAttributes<HTMLInputElement> & { suggestions?: readonly string[] | undefined };

export function Field({ label, hint, suggestions, ...input }: FieldProps): ReactNode {
  return (
    <Labelled label={label} hint={hint}>
      {(ids) => (
        <>
          <input autoComplete="off" spellCheck={false} list={suggestions && `${ids.id}list`} {...ids} {...input} />
          {suggestions && (
            <datalist id={`${ids.id}list`}>
              {suggestions.map((value) => (
                <option key={value} value={value} />
              ))}
            </datalist>
          )}
        </>
      )}
    </Labelled>
  );
}

export function Lines({ label, hint, ...area }: Labels & { required?: boolean; placeholder?: string }): ReactNode {
  return (
    <Labelled label={label} hint={hint}>
      {(ids) => <textarea rows={3} spellCheck={false} {...ids} {...area} />}
    </Labelled>
  );
}

type ChoiceProps = Labels & SelectHTMLAttributes<HTMLSelectElement> & { options: Record<string, string> };

/** `options` maps each value to what is shown for it. */
export function Choice({ label, hint, options, ...select }: ChoiceProps): ReactNode {
  return (
    <Labelled label={label} hint={hint}>
      {(ids) => (
        <select {...ids} {...select}>
          {Object.entries(options).map(([value, text]) => (
            <option key={value} value={value}>
              {text}
            </option>
          ))}
        </select>
      )}
    </Labelled>
  );
}

export function Tick({ label, ...input }: { label: string } & InputHTMLAttributes<HTMLInputElement>): ReactNode {
  return (
    <label className="tick">
      <input type="checkbox" {...input} />
      {label}
    </label>
  );
}
