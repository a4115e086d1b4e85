import type { KeyView, Person, SiteInfo } from '@sallyport/admin';
import { useMutation } from '@tanstack/react-query';
import { type ReactNode, useRef } from 'react';
import { call } from '../api/client.ts';
import { type Listing, queryClient, SLOW_MS, useItems } from '../api/queries.ts';
import { sshLine } from '../api/site.ts';
import { UnguardedAction } from '../ui/action.tsx';
import { Lines, type Values, withValues } from '../ui/fields.tsx';
import { visible } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { KeyState } from '../ui/lease.tsx';
import { Empty, Failure } from '../ui/states.tsx';
import { announce } from '../ui/toast.tsx';
import { Code, Copyable } from '../ui/values.tsx';
import { Entries } from './entries.tsx';
import { LocalTime } from './local-time.tsx';
import { OneTimeCodes } from './one-time-codes.tsx';
import { ProviderLink } from './provider-link.tsx';

const ROUTE = '/v1/me/keys';

export function useKeys(every = SLOW_MS): Listing<KeyView> {
  return useItems(ROUTE, every);
}

function Standing({ of: { origin, state, expiresAt } }: { of: KeyView }): ReactNode {
  if (origin === 'policy') return 'From the policy. Only an operator can change it.';
  if (state === 'lapsed') return 'Its lease has ended. Sign in with it again to renew it.';
  if (state !== 'valid') return 'It cannot log in. Ask an operator why.';
  return (
    expiresAt && (
      <>
        Logs in until <LocalTime at={expiresAt} />
      </>
    )
  );
}

function KeyEntry({ of: key }: { of: KeyView }): ReactNode {
  const { fingerprint, comment, type, origin } = key;
  return (
    <>
      <div>
        <p className="actions">
          <strong>{visible(comment || type || 'Key')}</strong> <KeyState of={key} />
        </p>
        <Code>{fingerprint}</Code>
        <p className="muted">
          <Standing of={key} />
        </p>
      </div>
      {origin === 'lease' && (
        <UnguardedAction
          label="Remove"
          title="Remove this key"
          danger
          run={() => call('DELETE', ROUTE, { query: { fingerprint } })}
          done={() => 'The key was removed'}
        >
          <Code>{fingerprint}</Code>
          <p>It stops logging in at once, and the sessions that used it end.</p>
        </UnguardedAction>
      )}
    </>
  );
}

async function addKey({ key = '' }: Values): Promise<KeyView> {
  if (/PRIVATE KEY|^PuTTY-User-Key-File/.test(key))
    throw new Error('That is a private key, so it was not sent. Keep it secret, and paste the file that ends in .pub.');
  return call('POST', ROUTE, { body: { key } });
}

function PasteKey(): ReactNode {
  const form = useRef<HTMLFormElement>(null);
  const { mutate, error, isPending } = useMutation({
    mutationFn: addKey,
    onSuccess() {
      form.current?.reset();
      announce('The key can log in now');
    },
    onSettled: () => void queryClient.invalidateQueries(),
  });
  return (
    <form ref={form} className="stack tight" onSubmit={withValues((values) => isPending || mutate(values))}>
      <Lines
        label="Public key"
        name="key"
        required
        placeholder="ssh-ed25519 AAAA… me@laptop"
        hint="The line in a file such as ~/.ssh/id_ed25519.pub. Never add a key that someone sent you: they could log in as you."
      />
      {error && <Failure error={error} />}
      <button className="primary" aria-disabled={isPending}>
        Add key
      </button>
    </form>
  );
}

export function KeysPage({ person, site }: { person: Person; site: SiteInfo }): ReactNode {
  const keys = useKeys();
  const signsOn = site.provider && person.identity !== null;
  const about = signsOn
    ? 'Each sign-in gives a key a lease: it logs in from any SSH client until that ends.'
    : 'The keys that log in as you. Ask an operator to add or remove one.';
  return (
    <Page title="My keys" about={about}>
      <Card>
        <Entries
          label="Keys"
          from={keys}
          keyOf={({ origin, fingerprint }) => `${origin} ${fingerprint}`}
          empty={<Empty title="You have no keys yet">{signsOn && 'Add one below.'}</Empty>}
        >
          {(key) => <KeyEntry of={key} />}
        </Entries>
      </Card>
      {signsOn && (
        <Card title="Add or renew a key">
          <div className="stack padded">
            <p>Run this on the computer that has the key, and open the link that it prints.</p>
            <Copyable label="the command" text={sshLine(site, 'login')} wrap />
            <p className="or">or</p>
            {person.isFresh ? <PasteKey /> : <ProviderLink>Sign in again to paste a key</ProviderLink>}
          </div>
        </Card>
      )}
      <OneTimeCodes person={person} site={site} signsOn={signsOn} />
    </Page>
  );
}
