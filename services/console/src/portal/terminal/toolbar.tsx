import { type ReactNode, useEffect } from 'react';
import { visible } from '../../ui/format.ts';
import { ThemeButton } from '../../ui/theme-button.tsx';

export function Toolbar({
  title,
  facts,
  children,
}: {
  title: string;
  facts?: ReactNode;
  children?: ReactNode;
}): ReactNode {
  useEffect(() => {
    document.title = `${visible(title)} · Sallyport`;
  }, [title]);
  return (
    <header>
      <div className="actions">
        {/* A new page load, so that the browser warns first. */}
        <a href="/" className="brand" aria-label="My targets">
          <img src="/icon.svg" alt="" />
        </a>
        <h1>{visible(title)}</h1>
        <span className="actions" role="status">
          {facts}
        </span>
      </div>
      <div className="actions">
        {children}
        <ThemeButton />
      </div>
    </header>
  );
}
