import type { ListedCertificate, NewCertificate } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { ReasonField } from '../activity/channels.tsx';
import { call, path } from '../api/client.ts';
import { SLOW_MS, usePages } from '../api/queries.ts';
import { Action } from '../ui/action.tsx';
import { Field, Lines } from '../ui/fields.tsx';
import { Filters, useFilters } from '../ui/filters.tsx';
import { words } from '../ui/format.ts';
import { Card, Page } from '../ui/layout.tsx';
import { Empty, Notice } from '../ui/states.tsx';
import { type Column, List } from '../ui/table.tsx';
import { Badge, Code, Copyable, Expiry, Time } from '../ui/values.tsx';

const TONES = {
  valid: 'good',
  retiring: 'warning',
  dormant: 'warning',
  expired: 'neutral',
  retired: 'bad',
  revoked: 'bad',
} as const;

const COLUMNS: Column<ListedCertificate>[] = [
  { title: 'Serial', cell: ({ serial }) => <Code>{serial}</Code> },
  { title: 'State', cell: ({ state }) => <Badge tone={TONES[state]}>{state}</Badge> },
  { title: 'User', cell: ({ user }) => user },
  { title: 'Key', kind: 'wide', cell: ({ fingerprint }) => <code title={fingerprint}>{fingerprint}</code> },
  { title: 'Issued by', cell: ({ createdBy }) => createdBy },
  { title: 'Issued (UTC)', cell: ({ createdAt }) => <Time at={createdAt} /> },
  { title: 'Expires (UTC)', cell: ({ expiresAt }) => <Expiry at={expiresAt} /> },
  {
    title: 'Actions',
    kind: 'actions',
    cell: ({ serial, user, revokedAt, state }) =>
      (!revokedAt || state === 'dormant') && (
        <Action
          label="Revoke"
          title={`Revoke this certificate of ${user}`}
          danger
          run={(query) => call('DELETE', path`/v1/certificates/${serial}`, { query })}
          done={() => 'The certificate was revoked'}
        >
          <p>Sessions that logged in with it end at once.</p>
          <ReasonField />
        </Action>
      ),
  },
];

function Issue(): ReactNode {
  return (
    <Action
      label="Issue certificate"
      primary
      title="Issue a user certificate"
      confirm="Issue"
      run={({ sources, ...order }) =>
        call<NewCertificate>('POST', '/v1/certificates', { body: { ...order, sourceAddresses: words(sources) } })
      }
      result={({ certificate }) => (
        <>
          <Notice tone="good">
            Have the user save this beside their key, as in id_ed25519-cert.pub. It is not shown again.
          </Notice>
          <Copyable label="the certificate" text={certificate} wrap />
        </>
      )}
    >
      <div className="pair">
        <Field label="User" name="user" required />
        <Field label="Valid for" name="expiresIn" defaultValue="8h" required />
      </div>
      <Lines label="Public key" name="key" placeholder="ssh-ed25519 AAAA…" required />
      <Field label="Only from" name="sources" hint="Optional: addresses and CIDRs." />
      <Field label="Forced command" name="forceCommand" hint="Optional: runs in place of whatever the user asks for." />
    </Action>
  );
}

export function CertificatesPage(): ReactNode {
  const { user } = useFilters();
  const certificates = usePages<ListedCertificate>('/v1/certificates', { query: { user }, every: SLOW_MS });
  return (
    <Page
      title="Certificates"
      about="Short-lived certificates with which users log in to the gateway."
      actions={<Issue />}
    >
      <Filters>
        <Field label="User" name="user" />
      </Filters>
      <Card>
        <List
          label="Certificates"
          from={certificates}
          columns={COLUMNS}
          keyOf={({ serial }) => serial}
          empty={
            <Empty title="No certificates to show">
              One lets a user log in for a while with a key that is not in the policy.
            </Empty>
          }
        />
      </Card>
    </Page>
  );
}
