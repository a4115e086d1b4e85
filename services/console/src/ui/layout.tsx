import { type ReactNode, useEffect, useId } from 'react';
import { Link, useLocation } from 'wouter';
import { visible } from './format.ts';

interface PageProps {
  title: string;
  about?: ReactNode;
  /** The list that this page is an item of. */
  parent?: readonly [label: string, href: string];
  actions?: ReactNode;
  children: ReactNode;
}

export function Page({ title, about, parent, actions, children }: PageProps): ReactNode {
  useEffect(() => {
    document.title = `${visible(title)} · Sallyport`;
  }, [title]);
  return (
    <>
      <header className="page-head">
        <div>
          <div className="trail">
            {parent && <Link href={parent[1]}>{parent[0]}</Link>}
            <h1>{visible(title)}</h1>
          </div>
          {about && <p className="muted">{about}</p>}
        </div>
        <div className="actions">{actions}</div>
      </header>
      {children}
    </>
  );
}

export function Card({
  title,
  aside,
  children,
}: {
  title?: string;
  aside?: ReactNode;
  children: ReactNode;
}): ReactNode {
  const id = useId();
  return (
    <section className="card" aria-labelledby={title && id}>
      {title && (
        <header>
          <h2 id={id}>{title}</h2>
          <div className="actions">{aside}</div>
        </header>
      )}
      {children}
    </section>
  );
}

/** Links to the parts of a page, by label. */
export function Tabs({ label, links }: { label: string; links: Record<string, string> }): ReactNode {
  const [location] = useLocation();
  return (
    <nav className="tabs" aria-label={label}>
      {Object.entries(links).map(([name, href]) => (
        <Link key={href} href={href} aria-current={href === location ? 'page' : undefined}>
          {name}
        </Link>
      ))}
    </nav>
  );
}
