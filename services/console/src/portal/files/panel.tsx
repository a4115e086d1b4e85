// The Files panel beside a terminal.
import { CornerLeftUp, RefreshCw, Upload } from 'lucide-react';
import { type DragEvent, type FormEvent, type ReactNode, useEffect, useMemo, useRef, useState } from 'react';
import { visible } from '../../ui/format.ts';
import { Failure, Waiting } from '../../ui/states.tsx';
import { Browsing, type View } from './browsing.ts';
import { DirectoryEntries } from './directory.tsx';
import './files.css';
import type { FileLink } from './link.ts';
import { below } from './listing.ts';
import { TransferList } from './transfer-list.tsx';

/** It opens an SFTP channel when it is first rendered. Transfers go on while it is hidden. */
export function FilesPanel({ link, hidden }: { link: FileLink; hidden: boolean }): ReactNode {
  const [{ directory, error, isBusy }, setView] = useState<View>({ isBusy: true });
  const browsing = useMemo(() => new Browsing(link, setView), [link]);
  const [typed, setTyped] = useState<string>();
  const [isDragging, setDragging] = useState(false);
  const chooser = useRef<HTMLInputElement>(null);
  const here = directory?.path ?? '.';
  const shown = directory ? visible(here) : '';
  useEffect(() => browsing.open('.'), [browsing]);
  useEffect(() => setTyped(undefined), [here]);

  function go(event: FormEvent): void {
    event.preventDefault();
    // The field shows escapes for what cannot be typed.
    const text = typed ?? shown;
    browsing.openTyped(shown && text.startsWith(shown) ? here + text.slice(shown.length) : text);
  }

  function drag(event: DragEvent): void {
    if (!event.dataTransfer.types.includes('Files')) return;
    event.preventDefault();
    setDragging(event.type === 'dragover');
    if (event.type !== 'drop') return;
    const { files, items } = event.dataTransfer;
    browsing.upload(
      [...files],
      [...items].some((item) => item.webkitGetAsEntry()?.isDirectory),
    );
  }

  return (
    <section
      className={isDragging ? 'files dragging' : 'files'}
      aria-label="Files"
      hidden={hidden}
      onDragOver={drag}
      onDragLeave={drag}
      onDrop={drag}
    >
      <header>
        <h2>Files</h2>
        <button type="button" className="small" disabled={!directory} onClick={() => chooser.current!.click()}>
          <Upload /> Upload
        </button>
        <input
          ref={chooser}
          type="file"
          multiple
          hidden
          onChange={({ target }) => {
            browsing.upload([...target.files!]);
            target.value = '';
          }}
        />
      </header>
      <form onSubmit={go}>
        <button type="button" className="icon" aria-label="Up" onClick={() => browsing.open(below(here, '..'))}>
          <CornerLeftUp />
        </button>
        <input
          className="mono"
          aria-label="Path"
          autoCapitalize="off"
          autoComplete="off"
          spellCheck={false}
          value={typed ?? shown}
          onChange={({ target }) => setTyped(target.value)}
        />
        <button type="button" className="icon" aria-label="Refresh" onClick={() => browsing.open(here)}>
          <RefreshCw />
        </button>
      </form>
      {error && <Failure error={new Error(visible(error.message))} />}
      <div className="directory" key={here} aria-busy={isBusy}>
        {directory ? <DirectoryEntries directory={directory} open={browsing.open} /> : isBusy && <Waiting />}
      </div>
      <TransferList transfers={browsing.transfers} />
    </section>
  );
}
