// A terminal's page. It is loaded only when one is opened.
import type { Person } from '@sallyport/admin';
import { type ReactNode, useEffect, useState } from 'react';
import { addressOf, type Place, placeOf, spendClick, wasClicked } from './address.tsx';
import { PlaceForm } from './forms.tsx';
import { LiveTerminal } from './live.tsx';
import { FONT } from './screen.ts';
import './terminal.css';
import { Toolbar } from './toolbar.tsx';

// xterm.js measures its cells once. Without the font, it does with another.
await document.fonts.load(FONT).catch(() => undefined);

export function TerminalPage({ person }: { person: Person }): ReactNode {
  const [{ place, attempts }, setState] = useState(() => {
    const linked = placeOf(location.search);
    return { place: linked, attempts: wasClicked(linked) ? 1 : 0 };
  });
  useEffect(() => spendClick(place), [place]);
  function connect(chosen: Place): void {
    history.replaceState(null, '', addressOf(chosen));
    setState({ place: chosen, attempts: attempts + 1 });
  }
  return (
    <div className="terminal-page">
      {attempts > 0 ? (
        <LiveTerminal key={attempts} person={person} place={place} reconnect={() => connect(place)} />
      ) : (
        <>
          <Toolbar title="Open a terminal" />
          <main>
            <PlaceForm place={place} connect={connect} />
          </main>
        </>
      )}
    </div>
  );
}
