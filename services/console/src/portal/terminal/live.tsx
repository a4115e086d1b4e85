// One terminal, from connecting to its end.
import type { Ending, Person } from '@sallyport/admin';
import { ClipboardPaste, Copy } from 'lucide-react';
import { type ReactNode, useEffect, useRef, useState } from 'react';
import { visible } from '../../ui/format.ts';
import { Notice } from '../../ui/states.tsx';
import { Badge } from '../../ui/values.tsx';
import { useFiles } from '../files/use-files.tsx';
import { type Place, useTerminalOffer } from './address.tsx';
import { QuestionForm } from './forms.tsx';
import { GatewayLink, type LinkState } from './link.ts';
import { Screen } from './screen.ts';
import { AboutTerminal, EndForAll, GuestFacts, Invite, SharingFacts } from './sharing.tsx';
import { Toolbar } from './toolbar.tsx';

const PHASES = {
  connecting: ['neutral', 'connecting'],
  open: ['good', 'connected'],
  closed: ['neutral', 'ended'],
} as const;

function describe({ exitCode, signal, reason }: Ending): string {
  if (reason) return `${reason[0]!.toUpperCase()}${reason.slice(1).replace(/\.$/, '')}.`;
  return signal ? `The program was ended by the signal ${signal}.` : `The program exited with status ${exitCode}.`;
}

function titleOf(place: Place, { guest }: LinkState): string {
  if (guest) return `${guest.owner} as ${guest.login}@${guest.target}`;
  return 'id' in place ? 'Shared terminal' : [place.login, place.target].filter(Boolean).join('@');
}

/** While it is live, the browser asks before it closes the tab, and does not freeze it in the background. */
function useKeepTab(isLive: boolean): void {
  useEffect(() => {
    if (!isLive) return undefined;
    const ended = new AbortController();
    const { signal } = ended;
    addEventListener('beforeunload', (event) => event.preventDefault(), { signal });
    const held = new Promise((resolve) => signal.addEventListener('abort', resolve));
    // A page without TLS has no locks.
    navigator.locks?.request('sallyport.terminal', { mode: 'shared' }, () => held).catch(() => undefined);
    return () => ended.abort();
  }, [isLive]);
}

interface LiveProps {
  person: Person;
  place: Place;
  reconnect(): void;
}

export function LiveTerminal({ person, place, reconnect }: LiveProps): ReactNode {
  const isGuest = 'id' in place;
  const parent = useRef<HTMLDivElement>(null);
  const copyButton = useRef<HTMLButtonElement>(null);
  const [{ screen, link }, setParts] = useState<{ screen?: Screen; link?: GatewayLink }>({});
  const [state, setState] = useState<LinkState>({ phase: 'connecting' });
  const { phase, question, guest, shared, ending } = state;
  const { sharing } = useTerminalOffer();
  const isOpen = phase === 'open';

  useEffect(() => {
    const made = new Screen(parent.current!, isGuest, () => copyButton.current!.focus());
    const linked = new GatewayLink(place, made, setState);
    setParts({ screen: made, link: linked });
    return () => {
      linked.close({});
      made.dispose();
    };
  }, [place, isGuest]);
  useEffect(() => void (isOpen && screen?.focus()), [isOpen, screen]);
  useKeepTab(isOpen);
  const files = useFiles(link, isOpen);

  const [tone, word] = PHASES[phase];
  const facts = (
    <>
      <Badge tone={tone}>{word}</Badge>
      {isOpen && guest && <GuestFacts guest={guest} />}
      {isOpen && shared && <SharingFacts view={shared} />}
    </>
  );
  return (
    <>
      <Toolbar title={titleOf(place, state)} facts={facts}>
        <button type="button" ref={copyButton} title="Ctrl-Shift-C" onClick={() => void screen?.copy()}>
          <Copy /> Copy
        </button>
        {(!isGuest || guest?.mayType) && (
          <button type="button" title="Ctrl-Shift-V" disabled={!isOpen} onClick={() => void screen?.paste()}>
            <ClipboardPaste /> Paste
          </button>
        )}
        {!isGuest && files.button}
        {isOpen && !isGuest && sharing && <Invite link={link!} />}
        {isOpen && guest?.isModerator && <EndForAll link={link!} owner={guest.owner} />}
        {phase !== 'closed' && (
          <button type="button" onClick={() => link?.close({ reason: isGuest ? 'You left' : 'You disconnected' })}>
            {isGuest ? 'Leave' : 'Disconnect'}
          </button>
        )}
      </Toolbar>
      {guest?.about && <AboutTerminal text={guest.about} />}
      {ending && (
        <Notice
          tone={ending.reason ? 'warning' : 'info'}
          action={
            <button type="button" className="small" onClick={reconnect}>
              Reconnect
            </button>
          }
        >
          {visible(describe(ending))} {person.totp === 'required' && <a href="/keys">Set up one-time codes</a>}
        </Notice>
      )}
      <main>
        <div className="screen" ref={parent} />
        {files.panel}
        {question && <QuestionForm question={question} answer={(answers) => link!.answer(answers)} />}
      </main>
      <footer className="muted">
        <kbd>Ctrl-Shift-C</kbd> copies, <kbd>Ctrl-Shift-V</kbd> pastes, and <kbd>Ctrl-Shift-F6</kbd> moves to the
        buttons.
      </footer>
    </>
  );
}
