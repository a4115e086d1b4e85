import { create, type Options, type Player, type Source } from 'asciinema-player';
import 'asciinema-player/dist/bundle/asciinema-player.css';

const FONT = '"JetBrains Mono Variable"';

/** The player measures its font once, so the font must be there before any player is. */
await document.fonts.load(`1em ${FONT}`).catch(() => undefined);

export function createPlayer(source: Source, container: HTMLElement, options: Options): Player {
  return create(source, container, {
    fit: 'both',
    terminalFontFamily: `${FONT}, monospace`,
    theme: 'sallyport',
    ...options,
  });
}
