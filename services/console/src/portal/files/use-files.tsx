import { FolderOpen } from 'lucide-react';
import { type ReactNode, useEffect, useState } from 'react';
import { FileLink } from './link.ts';
import { FilesPanel } from './panel.tsx';

/** The lane for files on a terminal's WebSocket. */
interface Lane {
  onFiles: ((frame: Uint8Array) => void) | undefined;
  sendFiles(frame: Uint8Array): void;
}

/** The button and the panel. No SFTP channel is opened until the button is pressed. */
export function useFiles(lane: Lane | undefined, isOpen: boolean): { button: ReactNode; panel: ReactNode } {
  const [link, setLink] = useState<FileLink>();
  const [isShown, setShown] = useState(false);
  useEffect(() => void (isOpen || link?.close('The terminal has ended')), [isOpen, link]);

  function toggle(): void {
    setShown(!isShown);
    if (link) return;
    const made = new FileLink((frame) => lane!.sendFiles(frame));
    lane!.onFiles = (frame) => made.receive(frame);
    setLink(made);
  }

  return {
    button: (
      <button type="button" aria-pressed={isShown} disabled={!isOpen && !link} onClick={toggle}>
        <FolderOpen /> Files
      </button>
    ),
    panel: link && <FilesPanel link={link} hidden={!isShown} />,
  };
}
