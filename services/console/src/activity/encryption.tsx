import type { Encryption, EncryptionRun } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { call, path, send } from '../api/client.ts';
import { useResource } from '../api/queries.ts';
import { Action } from '../ui/action.tsx';
import { Download } from '../ui/download.tsx';
import { Card } from '../ui/layout.tsx';
import { Loaded, Notice } from '../ui/states.tsx';
import { Badge, Code, Facts } from '../ui/values.tsx';

function PlayCommand({ id }: { id: string }): ReactNode {
  return <Code>{`sallyport recordings play ${id}.sallyport --identity KEY_FILE`}</Code>;
}

export function DownloadEncrypted({ id }: { id: string }): ReactNode {
  return (
    <Download
      forAuditors
      label="Download encrypted"
      title="Download this recording for its offline keys"
      request={(_values, signal) => ({
        name: `${id}.sallyport`,
        response: send('GET', path`/v1/recordings/${id}/encrypted`, { signal }),
      })}
    >
      <p>
        Only an offline key opens the file. Where that key is, run <PlayCommand id={id} />
      </p>
    </Download>
  );
}

export function OfflineOnlyNotice({ id }: { id: string }): ReactNode {
  return (
    <Notice tone="info">
      Only an offline key opens this recording, so the gateway cannot play it. Choose “Download encrypted”. Then, where
      that key is, run <PlayCommand id={id} />
    </Notice>
  );
}

function Encrypted({ encrypted, running, refused, firstRefused }: EncryptionRun): ReactNode {
  return (
    <>
      <Facts rows={{ Encrypted: `${encrypted}`, 'Not ended yet': `${running}`, 'Changed or damaged': `${refused}` }} />
      {firstRefused.map(({ id, reason }) => (
        <p key={id}>
          <Code>{id}</Code> {reason}
        </p>
      ))}
    </>
  );
}

export function EncryptionCard(): ReactNode {
  const reading = useResource<Encryption>('/v1/encryption');
  const encrypt = (
    <Action
      label="Encrypt"
      title="Encrypt the recordings of earlier releases"
      disabled={!reading.data?.plain}
      run={() => call<EncryptionRun>('POST', '/v1/recordings/encrypt')}
      result={(run) => <Encrypted {...run} />}
    >
      <p>Logins go on meanwhile. Earlier backups still have the plain text.</p>
      <p>This does not redact them, so first delete any that shows a secret.</p>
      {reading.data?.offlineOnly && <p>Afterwards, only an offline key opens these recordings.</p>}
    </Action>
  );
  return (
    <Card title="Encryption of recordings" aside={encrypt}>
      <Loaded from={reading}>
        {({ plain, recipients, offlineOnly }) => (
          <Facts
            across
            rows={{
              'Still plain text': plain > 0 ? <Badge tone="warning">{plain}</Badge> : 'None',
              'Offline keys': recipients.length || 'None',
              'The gateway can play new ones': offlineOnly ? 'No' : 'Yes',
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}
