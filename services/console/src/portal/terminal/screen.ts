// xterm.js, with the portal's keys, clipboard and sizes.
import { FitAddon } from '@xterm/addon-fit';
import { type IFunctionIdentifier, Terminal } from '@xterm/xterm';
import '@xterm/xterm/css/xterm.css';
import { visibleLines } from '../../ui/format.ts';
import { announce } from '../../ui/toast.tsx';
import { defineAdoptedStyle } from './adopted-style.ts';
import { followTheme } from './colours.ts';

export const FONT = '14px "JetBrains Mono Variable"';
const FONT_SIZE = 14;
/** A guest's view shrinks to this, and then scrolls. */
const MIN_FONT_SIZE = 9;
const SCROLLBACK_LINES = 10_000;
/** The most that the gateway takes, each way. */
const MAX_CELLS = 1000;
/** WCAG's ratio for text. Programs choose colours for a dark screen, which could not be read on a light one. */
const MIN_CONTRAST = 4.5;
const HYPERLINK = 8;
/** Every sequence that xterm.js answers: attributes, status, modes, version, window, settings, and colours. */
const CSI_QUERIES: IFunctionIdentifier[] = [
  { final: 'c' },
  { prefix: '>', final: 'c' },
  { final: 'n' },
  { prefix: '?', final: 'n' },
  { intermediates: '$', final: 'p' },
  { prefix: '?', intermediates: '$', final: 'p' },
  { prefix: '>', final: 'q' },
  { final: 't' },
];
const DCS_QUERY = { intermediates: '$', final: 'q' };
const OSC_QUERIES = [4, 10, 11, 12];
const FOCUS_REPORTS = ['\x1b[I', '\x1b[O'];
/** An escape in pasted text could end the paste early, and have the rest run as commands. */
const CONTROLS = /[^\P{Cc}\t\n\r]/gu;

export interface Size {
  readonly cols: number;
  readonly rows: number;
}

const inRange = (cells: number): number => Math.min(Math.max(cells, 1), MAX_CELLS);
const swallow = (): boolean => true;

export class Screen {
  onInput: ((bytes: Uint8Array) => void) | undefined;
  onResize: ((size: Size) => void) | undefined;
  readonly #terminal: Terminal;
  readonly #fit = new FitAddon();
  readonly #disposed = new AbortController();
  /** For a guest. */
  #ownersSize: Size | undefined;

  /** A guest's screen answers no query: the owner's does. `leave` moves the focus out of the terminal. */
  constructor(parent: HTMLElement, isGuest: boolean, leave: () => void) {
    defineAdoptedStyle();
    const { signal } = this.#disposed;
    const terminal = (this.#terminal = new Terminal({
      fontFamily: getComputedStyle(parent).getPropertyValue('--mono'),
      fontSize: FONT_SIZE,
      scrollback: SCROLLBACK_LINES,
      minimumContrastRatio: MIN_CONTRAST,
      // It would log each byte of binary output that it cannot parse.
      logLevel: 'off',
    }));
    followTheme((theme) => {
      terminal.options.theme = theme;
      parent.style.background = theme.background!;
    }, signal);
    terminal.loadAddon(this.#fit);
    terminal.open(parent);
    // A link's text can hide where it leads.
    terminal.parser.registerOscHandler(HYPERLINK, swallow);
    if (isGuest) this.#answerNothing();

    const encoder = new TextEncoder();
    terminal.onData((text) => (isGuest && FOCUS_REPORTS.includes(text)) || this.onInput?.(encoder.encode(text)));
    terminal.onBinary((text) => this.onInput?.(Uint8Array.from(text, (byte) => byte.charCodeAt(0))));
    terminal.onResize((size) => isGuest || this.onResize?.(size));
    terminal.attachCustomKeyEventHandler((event) => this.#isForProgram(event, leave));
    parent.addEventListener('paste', (event) => this.#pasted(event), { capture: true, signal });

    const observer = new ResizeObserver(() => this.#layOut());
    observer.observe(parent);
    signal.addEventListener('abort', () => observer.disconnect());
    this.#layOut();
  }

  #answerNothing(): void {
    const { parser } = this.#terminal;
    for (const query of CSI_QUERIES) parser.registerCsiHandler(query, swallow);
    for (const query of OSC_QUERIES) parser.registerOscHandler(query, swallow);
    parser.registerDcsHandler(DCS_QUERY, swallow);
  }

  #isForProgram(event: KeyboardEvent, leave: () => void): boolean {
    if (!event.ctrlKey || !event.shiftKey || event.altKey) return true;
    const key = event.key.toUpperCase();
    // The browser pastes by itself.
    if (key === 'V') return false;
    if (key !== 'C' && key !== 'F6') return true;
    event.preventDefault();
    if (event.type === 'keydown') void (key === 'C' ? this.copy() : leave());
    return false;
  }

  #pasted(event: ClipboardEvent): void {
    event.preventDefault();
    event.stopPropagation();
    this.#type(event.clipboardData?.getData('text/plain') ?? '');
  }

  #type(pasted: string): void {
    this.#terminal.paste(pasted.replace(CONTROLS, ''));
  }

  #layOut(): void {
    const terminal = this.#terminal;
    const room = this.#fit.proposeDimensions();
    if (!room || !Number.isFinite(room.cols + room.rows)) return;
    if (!this.#ownersSize) return terminal.resize(inRange(room.cols), inRange(room.rows));
    const scale = Math.min(room.cols / this.#ownersSize.cols, room.rows / this.#ownersSize.rows);
    const fitting = Math.floor(terminal.options.fontSize! * scale);
    terminal.options.fontSize = Math.min(Math.max(fitting, MIN_FONT_SIZE), FONT_SIZE);
  }

  get size(): Size {
    return { cols: this.#terminal.cols, rows: this.#terminal.rows };
  }

  /** From the output that follows on. */
  takeOwnersSize({ cols, rows }: Size): void {
    this.#terminal.write('', () => {
      this.#ownersSize = { cols: inRange(cols), rows: inRange(rows) };
      this.#terminal.resize(this.#ownersSize.cols, this.#ownersSize.rows);
      this.#layOut();
    });
  }

  write(output: Uint8Array, onParsed: () => void): void {
    this.#terminal.write(output, onParsed);
  }

  /** Shows text as it is, with no control sequence of its own. */
  say(text: string): void {
    this.#terminal.write(visibleLines(text).replaceAll('\n', '\r\n'));
  }

  focus(): void {
    this.#terminal.focus();
  }

  async copy(): Promise<void> {
    const text = this.#terminal.getSelection();
    this.focus();
    if (!text) return announce('Select some text first');
    try {
      await navigator.clipboard.writeText(text);
    } catch {
      // Browsers keep the clipboard from pages that came without TLS.
      if (!document.execCommand('copy')) announce('The browser keeps the clipboard from this page');
    }
  }

  async paste(): Promise<void> {
    this.focus();
    try {
      this.#type(await navigator.clipboard.readText());
    } catch {
      announce('The browser keeps the clipboard from this page. Paste with Ctrl-Shift-V, or Cmd-V on a Mac.');
    }
  }

  dispose(): void {
    this.#disposed.abort();
    this.#terminal.dispose();
  }
}
