// The frame around every page: navigation, who is signed in, and keyboard shortcuts.
import { Contrast, Keyboard, LogOut, Moon, Sun } from 'lucide-react';
import { Component, type ReactNode, Suspense, useEffect, useRef, useState } from 'react';
import { Link, useLocation } from 'wouter';
import { useIdentity } from './api/identity.ts';
import { useSamples } from './api/samples.ts';
import { signOut } from './api/token.ts';
import { Routes, sectionsFor } from './routes.tsx';
import { ShortcutHelp, useShortcuts } from './shortcuts.tsx';
import { chooseTheme, chosenTheme, THEMES } from './theme.ts';
import { visible } from './ui/format.ts';
import { Failure, Waiting } from './ui/states.tsx';
import { Toast } from './ui/toast.tsx';
import { Badge } from './ui/values.tsx';

const THEME_ICONS = { system: Contrast, light: Sun, dark: Moon };

/** Keeps the frame up when a page fails, as when an upgrade has replaced the script that it would load. */
class PageBoundary extends Component<{ children: ReactNode }, { error?: Error }> {
  override state: { error?: Error } = {};

  static getDerivedStateFromError(cause: unknown): { error: Error } {
    return { error: new Error(`This page could not be shown. ${cause}`) };
  }

  override render(): ReactNode {
    const { error } = this.state;
    return error ? <Failure error={error} retry={() => location.reload()} /> : this.props.children;
  }
}

function ThemeButton(): ReactNode {
  const [theme, setTheme] = useState(chosenTheme);
  const Icon = THEME_ICONS[theme];
  function change(): void {
    const next = THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length]!;
    chooseTheme(next);
    setTheme(next);
  }
  return (
    <button type="button" className="icon" title={`Theme: ${theme}`} aria-label={`Theme: ${theme}`} onClick={change}>
      <Icon />
    </button>
  );
}

export function Shell(): ReactNode {
  const { name, role, version } = useIdentity();
  const [here] = useLocation();
  const [helping, setHelping] = useState(false);
  const main = useRef<HTMLElement>(null);
  const { error } = useSamples({ sampler: true });
  const sections = sectionsFor(role);
  useShortcuts(sections, setHelping);
  useEffect(() => {
    main.current!.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [here]);

  return (
    <div className="shell">
      <button type="button" className="skip" onClick={() => main.current!.focus()}>
        Skip to the content
      </button>
      <aside>
        <Link href="/" className="brand">
          <img src="/icon.svg" alt="" /> Sallyport <small>{version}</small>
        </Link>
        <nav aria-label="Pages">
          {[...Map.groupBy(sections, ({ group }) => group)].map(([group, members]) => (
            <div key={group} role="group" aria-label={group}>
              <p aria-hidden>{group}</p>
              {members.map(({ href, label, icon: Icon }) => (
                <Link key={href} href={href} aria-current={href === `/${here.split('/')[1]}` ? 'page' : undefined}>
                  <Icon /> {label}
                </Link>
              ))}
            </div>
          ))}
        </nav>
        <footer>
          {error && <Badge tone="bad">Gateway unreachable</Badge>}
          <p>
            <strong>{visible(name)}</strong> <Badge>{role}</Badge>
          </p>
          <div>
            <ThemeButton />
            <button
              type="button"
              className="icon"
              title="Shortcuts"
              aria-label="Shortcuts"
              onClick={() => setHelping(true)}
            >
              <Keyboard />
            </button>
            <button type="button" className="quiet small" onClick={() => signOut()}>
              <LogOut /> Sign out
            </button>
          </div>
        </footer>
      </aside>
      <main ref={main} tabIndex={-1}>
        <PageBoundary key={here}>
          <Suspense fallback={<Waiting />}>
            <Routes />
          </Suspense>
        </PageBoundary>
      </main>
      {helping && <ShortcutHelp sections={sections} onClose={() => setHelping(false)} />}
      <Toast />
    </div>
  );
}
