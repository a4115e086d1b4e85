import type { Page, PolicyChange, ScannedKey, Target, TargetTest } from '@sallyport/admin';
import { useMutation } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import { call, path } from '../api/client.ts';
import { useMayEditPolicy } from '../api/identity.ts';
import { Action } from '../ui/action.tsx';
import { Choice, Field, Tick, type Values } from '../ui/fields.tsx';
import { duration, visible, words } from '../ui/format.ts';
import { Failure, Notice } from '../ui/states.tsx';
import { Code, Facts } from '../ui/values.tsx';
import { changeText } from './change-text.ts';

const FAILURES = {
  unreachable: ['The target cannot be reached.', 'Check its address, and the firewalls between the gateway and it.'],
  'host-key': ['The host key is not trusted.', 'Confirm the key on the target itself before you put it in the policy.'],
  credential: [
    'The target refused the login.',
    'Check the login, and any stored password. To make it trust the gateway, see the Keys page.',
  ],
  protocol: [
    'The SSH handshake failed.',
    'Check that the port is an SSH server with algorithms that the policy allows.',
  ],
};
const ASKS = [
  'The target asks a question.',
  'Users are asked it, and a test cannot be. "prompts" in the policy can answer it.',
];
const EXPIRED = ['The stored password has expired.', 'Change it on the target, and then store the new one here.'];
const CREDENTIALS = {
  certificate: "A short-lived certificate from the gateway's CA",
  clientKey: "The gateway's client key",
  password: 'A stored password',
  agent: "The user's forwarded agent",
  ask: "The user's own password, which they are asked for",
  none: 'Nothing: the target asks for no credential',
};

function testResult(test: TargetTest): ReactNode {
  const hostKey = test.hostKey && <Code>{test.hostKey}</Code>;
  if (test.ok) {
    return (
      <>
        <Notice tone="good">The gateway reached the target, trusted its host key and logged in.</Notice>
        <Facts rows={{ Address: test.address, 'Host key': hostKey, Took: duration(test.durationMs) }} />
      </>
    );
  }
  const refusal = test.passwordExpired ? EXPIRED : FAILURES[test.reason];
  const [what, advice] = test.question ? ASKS : refusal;
  return (
    <>
      <Notice tone="bad">
        <strong>{what}</strong> {advice}
      </Notice>
      <Facts rows={{ Cause: test.detail, 'Host key': hostKey }} />
    </>
  );
}

export function TestTarget({ target: { name } }: { target: Target }): ReactNode {
  return (
    <Action
      label="Test"
      title={`Test ${name}`}
      confirm="Run test"
      run={({ host = name, login }) => call<TargetTest>('POST', path`/v1/targets/${host}/test`, { body: { login } })}
      result={testResult}
    >
      <p>The gateway connects, checks the host key and logs in, as a session would. It runs nothing there.</p>
      {/[*?]/.test(name) && <Field label="Host" name="host" required hint="One host that the pattern matches." />}
      <Field label="Login" name="login" hint="Leave it empty for the first login that a user would get." />
    </Action>
  );
}

export function TargetPassword({ name }: { name: string }): ReactNode {
  const route = path`/v1/targets/${name}/password`;
  return (
    <>
      <Action
        label="Set password"
        title={`Set the password for ${name}`}
        confirm="Save"
        run={(body) => call('PUT', route, { body })}
        done={() => 'The password was stored'}
      >
        <Field
          label="Password"
          name="password"
          type="password"
          autoComplete="new-password"
          required
          hint="It is stored sealed, and never shown again."
        />
      </Action>
      <Action
        label="Remove password"
        title={`Remove the password for ${name}`}
        confirm="Remove"
        danger
        run={() => call('DELETE', route)}
        done={() => 'The password was removed'}
      >
        <p>The gateway cannot log in there until another is set.</p>
      </Action>
    </>
  );
}

export function ForgetHostKey({ name }: { name: string }): ReactNode {
  return (
    <Action
      label="Forget"
      title={`Forget the host key of ${name}`}
      danger
      run={() => call('DELETE', path`/v1/host-keys/${name}`)}
      done={() => 'The host key was forgotten'}
    >
      <p>Whatever key this target shows next will be trusted. Do this only when you know why its key changed.</p>
    </Action>
  );
}

/** Keys are fetched only to be compared: none is trusted until it is ticked. */
function AddressAndKeys(): ReactNode {
  const [address, setAddress] = useState('');
  const scan = useMutation({
    mutationFn: () => call<Page<ScannedKey>>('POST', '/v1/host-keys/scan', { body: { address: address.trim() } }),
  });
  return (
    <>
      <div className="with-button">
        <Field
          label="Address"
          name="address"
          placeholder="192.0.2.10:22"
          required
          value={address}
          onChange={({ target }) => {
            setAddress(target.value);
            scan.reset();
          }}
        />
        <button type="button" disabled={address === '' || scan.isPending} onClick={() => scan.mutate()}>
          Fetch host keys
        </button>
      </div>
      {scan.error && <Failure error={scan.error} />}
      {scan.data && (
        <fieldset>
          <legend>Tick the keys whose fingerprints you have checked on the target</legend>
          {scan.data.items.map(({ key, type, fingerprint }, index) => (
            <Tick key={key} name={`hostKey${index}`} value={key} label={visible(`${fingerprint} (${type})`)} />
          ))}
        </fieldset>
      )}
    </>
  );
}

async function addTarget({ name = '', address, labels, credential, ...ticked }: Values): Promise<PolicyChange> {
  const hostKeys = Object.values(ticked);
  if (hostKeys.length === 0) throw new Error('Fetch the host keys, and tick at least one to trust.');
  const pairs = words(labels)?.map((label) => {
    const [, key, value] = /^([^=]+)=(.*)$/.exec(label) ?? [];
    if (key === undefined) throw new Error(`Write the label "${label}" as name=value.`);
    return [key, value];
  });
  if (new Set(pairs?.map(([key]) => key)).size !== (pairs?.length ?? 0)) throw new Error('Give each label one value.');
  const body = { address, labels: pairs && Object.fromEntries(pairs), hostKeys, credential };
  return call('PUT', path`/v1/targets/${name}`, { body, headers: { 'if-none-match': '*' } });
}

export function AddTarget(): ReactNode {
  if (!useMayEditPolicy()) return null;
  return (
    <Action label="Add target" primary title="Add a target" run={addTarget} done={changeText}>
      <Field label="Name" name="name" required hint="What users type after the plus sign." />
      <AddressAndKeys />
      <Field label="Labels" name="labels" placeholder="env=prod, role=web" hint="Rules select targets by these." />
      <Choice label="Logs in with" name="credential" options={CREDENTIALS} />
    </Action>
  );
}
