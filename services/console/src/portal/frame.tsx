// The frame around every page of the portal.
import type { Person, SiteInfo } from '@sallyport/admin';
import { useMutation } from '@tanstack/react-query';
import { Gauge } from 'lucide-react';
import { lazy, type ReactNode, Suspense } from 'react';
import { Link, Route, Switch, useLocation } from 'wouter';
import { call } from '../api/client.ts';
import { useSite } from '../api/site.ts';
import { visible } from '../ui/format.ts';
import { Card, Page, Tabs } from '../ui/layout.tsx';
import { PageBoundary } from '../ui/page-boundary.tsx';
import { SignOutButton } from '../ui/sign-in.tsx';
import { Empty, Loaded, Waiting } from '../ui/states.tsx';
import { ThemeButton } from '../ui/theme-button.tsx';
import { announce, Toast } from '../ui/toast.tsx';
import { ConfirmPage } from './confirm.tsx';
import { KeysPage } from './keys.tsx';
import { useHasRequests } from './my-requests.ts';
import { RequestPage } from './request.tsx';
import { RequestsPage } from './requests.tsx';
import { SessionsPage } from './sessions.tsx';
import { TargetsPage } from './targets.tsx';
import { TERMINAL_PATH, useTerminalOffer } from './terminal/address.tsx';
import { SharedPage } from './terminal/shared-list.tsx';

const TerminalPage = lazy(async () => ({ default: (await import('./terminal/page.tsx')).TerminalPage }));

const PAGES = { 'My targets': '/', 'My keys': '/keys', 'My sessions': '/sessions' };

function ConsoleButton(): ReactNode {
  const { mutate, isPending } = useMutation({
    mutationFn: () => call<{ url: string }>('POST', '/v1/me/console'),
    onSuccess: ({ url }) => location.assign(url),
    onError: ({ message }) => announce(message),
  });
  return (
    <button type="button" className="quiet small" disabled={isPending} onClick={() => mutate()}>
      <Gauge /> Console
    </button>
  );
}

function Routes(props: { person: Person; site: SiteInfo }): ReactNode {
  return (
    <Switch>
      <Route path="/">
        <TargetsPage {...props} />
      </Route>
      <Route path="/keys">
        <KeysPage {...props} />
      </Route>
      <Route path="/sessions" component={SessionsPage} />
      <Route path="/shared" component={SharedPage} />
      <Route path="/requests">
        <RequestsPage {...props} />
      </Route>
      <Route path="/requests/:id">{({ id }: { id: string }) => <RequestPage id={id} person={props.person} />}</Route>
      <Route path="/confirm/:token">{({ token }: { token: string }) => <ConfirmPage {...props} token={token} />}</Route>
      <Route>
        <Page title="Not found">
          <Card>
            <Empty title="There is no page at this address">
              Go to <Link href="/">your targets</Link>.
            </Empty>
          </Card>
        </Page>
      </Route>
    </Switch>
  );
}

export function Frame({ person }: { person: Person }): ReactNode {
  const [here] = useLocation();
  const reading = useSite();
  const showsRequests = useHasRequests() || here.startsWith('/requests');
  const { enabled, sharing } = useTerminalOffer();
  const pages = {
    ...PAGES,
    ...(enabled && sharing && { Shared: '/shared' }),
    ...(showsRequests && { Requests: '/requests' }),
  };
  // It fills the window, and has no link that would end it without a warning.
  if (here === TERMINAL_PATH) {
    return (
      <PageBoundary key={person.name}>
        <Suspense fallback={<Waiting />}>
          <TerminalPage person={person} />
        </Suspense>
        <Toast />
      </PageBoundary>
    );
  }
  return (
    <div className="portal">
      <header>
        <Link href="/" className="brand">
          <img src="/icon.svg" alt="" /> Sallyport
        </Link>
        <strong className="who" title={visible(person.name)}>
          {visible(person.name)}
        </strong>
        <div className="actions">
          <ThemeButton />
          {person.role && <ConsoleButton />}
          <SignOutButton route="/v1/me/session" />
        </div>
        <Tabs label="Pages" links={pages} />
      </header>
      <main>
        {/* Another tab may sign in as someone else. */}
        <PageBoundary key={`${person.name} ${here}`}>
          <Loaded from={reading}>{(site) => <Routes person={person} site={site} />}</Loaded>
        </PageBoundary>
      </main>
      <Toast />
    </div>
  );
}
