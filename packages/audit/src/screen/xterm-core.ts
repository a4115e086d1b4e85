// The parts of xterm.js that its public API leaves out: writing synchronously, and the state that a snapshot needs.
// They may change with any release, so package.json names one version exactly.
import type { Terminal } from '@xterm/headless';

export interface Attributes {
  fg: number;
  bg: number;
  extended: Underline;
}

export interface Underline {
  _ext: number;
  clone(): Underline;
}

export interface Row {
  /** Three numbers for each cell: content, foreground and background. */
  _data: Uint32Array;
  _combined: Record<number, string>;
  _extendedAttrs: Record<number, Underline>;
  length: number;
  /** The terminal itself wrapped a line into this row. Erasing the row, or a line feed into it, unsets that. */
  isWrapped: boolean;
  resize(cols: number, fill: object): void;
  getCodePoint(x: number): number;
  getString(x: number): string;
  isCombined(x: number): number;
  getWidth(x: number): number;
  getTrimmedLength(): number;
  translateToString(trimRight: boolean, start: number, end: number): string;
}

type Charset = Record<string, string> | undefined;

export interface CoreBuffer {
  lines: { length: number; maxLength: number; get(index: number): Row | undefined; push(row: Row): void };
  /** `x` equals the width when the next character will wrap. */
  x: number;
  y: number;
  /** How many rows have scrolled off the top and are still kept. */
  ybase: number;
  ydisp: number;
  scrollTop: number;
  scrollBottom: number;
  savedX: number;
  savedY: number;
  savedCharset: Charset;
  savedCurAttrData: Attributes;
  tabs: Record<number, boolean>;
  _memoryCleanupQueue: { clear(): void };
  getNullCell(): object;
  getBlankLine(attributes: Attributes): Row;
}

export interface Core {
  buffers: { normal: CoreBuffer; alt: CoreBuffer; active: CoreBuffer; activateAltBuffer(): void };
  coreService: { isCursorHidden: boolean; modes: object; decPrivateModes: { origin: boolean } };
  coreMouseService: { activeProtocol: string; activeEncoding: string };
  /** Has a line feed return the cursor too. */
  options: { convertEol: boolean };
  unicodeService: { wcwidth(codePoint: number): number };
  _charsetService: { charset: Charset; glevel: number; _charsets: Charset[] };
  _inputHandler: { parse(text: string): void; _curAttrData: Attributes; _parser: { precedingJoinState: number } };
}

export const coreOf = (terminal: Terminal): Core => (terminal as unknown as { _core: Core })._core;
