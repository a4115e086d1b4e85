import { type ReactNode, useEffect } from 'react';
import { navigate } from 'wouter/use-browser-location';
import type { Section } from './routes.tsx';
import { Dialog } from './ui/dialog.tsx';
import { Facts } from './ui/values.tsx';

/** How long after `g` the second key may come. */
const CHORD_MS = 2000;

function isForSomethingElse(event: KeyboardEvent): boolean {
  const [target] = event.composedPath();
  const typing = target instanceof Element && target.closest('input, select, textarea, [contenteditable], dialog');
  return Boolean(typing) || event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey;
}

export function useShortcuts(sections: readonly Section[], setHelping: (helping: boolean) => void): void {
  useEffect(() => {
    let chordAt = -Infinity;
    function press(event: KeyboardEvent): void {
      if (isForSomethingElse(event)) return;
      const section = event.timeStamp - chordAt < CHORD_MS && sections.find(({ key }) => key === event.key);
      chordAt = event.key === 'g' ? event.timeStamp : -Infinity;
      if (section) navigate(section.href);
      else if (event.key === '?') setHelping(true);
      else if (event.key === '/') document.querySelector<HTMLElement>('[role=search] input')?.focus();
      else return;
      event.preventDefault();
    }
    addEventListener('keydown', press);
    return () => removeEventListener('keydown', press);
  }, [sections, setHelping]);
}

export function ShortcutHelp({ sections, onClose }: { sections: readonly Section[]; onClose(): void }): ReactNode {
  const pages = sections.map(({ label, key }) => [
    label,
    <>
      <kbd>g</kbd> <kbd>{key}</kbd>
    </>,
  ]);
  const rows = { 'Search this page': <kbd>/</kbd>, 'This list': <kbd>?</kbd>, ...Object.fromEntries(pages) };
  return (
    <Dialog title="Keyboard shortcuts" onClose={onClose}>
      {() => <Facts rows={rows} />}
    </Dialog>
  );
}
