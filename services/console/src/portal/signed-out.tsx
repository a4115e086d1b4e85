import type { ReactNode } from 'react';
import { sshLine, useSite } from '../api/site.ts';
import { SignInCard } from '../ui/sign-in.tsx';
import { Loaded } from '../ui/states.tsx';
import { Copyable } from '../ui/values.tsx';
import { ProviderLink } from './provider-link.tsx';

export function SignedOutPage(): ReactNode {
  return (
    <SignInCard>
      <p>See the servers that you may reach, your SSH keys, your sessions and requests for access.</p>
      <Loaded from={useSite()}>
        {(site) => (
          <>
            {site.provider && (
              <>
                <ProviderLink>Sign in with single sign-on</ProviderLink>
                <p className="or">or</p>
              </>
            )}
            <p className="muted">Run this with your user name, and open the link that it prints.</p>
            <Copyable label="the command" text={sshLine(site, 'NAME', 'web')} wrap />
          </>
        )}
      </Loaded>
    </SignInCard>
  );
}
