import { useMutation } from '@tanstack/react-query';
import { type ReactNode, useEffect } from 'react';
import { call } from '../api/client.ts';
import { signIn } from '../api/token.ts';
import { Field, withValues } from '../ui/fields.tsx';
import { Failure, Notice } from '../ui/states.tsx';

async function present(token: string): Promise<void> {
  if (!/^[ -~]+$/.test(token)) throw new Error('That is not a token: it has characters that no token has.');
  await call('GET', '/v1/whoami', { token });
  signIn(token);
}

export function SignInPage({ endedBy }: { endedBy: string | undefined }): ReactNode {
  const { mutate, error, isPending } = useMutation({ mutationFn: present });
  useEffect(() => {
    document.title = 'Sign in · Sallyport';
  }, []);
  return (
    <main className="centred">
      <form className="card stack sign-in" onSubmit={withValues(({ token = '' }) => mutate(token))}>
        <h1 className="brand">
          <img src="/icon.svg" alt="" /> Sign in to Sallyport
        </h1>
        {endedBy && !error && <Notice tone="warning">You were signed out. {endedBy}.</Notice>}
        {!isSecureContext && (
          <Notice tone="warning">This page came without TLS. Others on the network can read the token.</Notice>
        )}
        <Field
          label="API token"
          name="token"
          type="password"
          required
          autoFocus
          hint="It is kept until you close this tab."
        />
        {error && <Failure error={error} />}
        <button className="primary" aria-disabled={isPending}>
          Sign in
        </button>
        <p className="muted">
          Use a token with the role admin or auditor. The first one is in <code>admin.token</code> in the data
          directory, unless <code>SALLYPORT_ADMIN_TOKEN</code> is set.
        </p>
      </form>
    </main>
  );
}
