import xterm from '@xterm/headless';

const WINDOW_REPORTS = { getWinSizeChars: true, pushTitle: true, setWinLines: true };

/** A terminal. `effects` lists all that it did besides drawing. */
export function viewer(size) {
  const terminal = new xterm.Terminal({
    ...size,
    allowProposedApi: true,
    logLevel: 'off',
    windowOptions: WINDOW_REPORTS,
  });
  const core = terminal._core;
  const effects = [];
  for (const event of ['onData', 'onBinary', 'onTitleChange', 'onBell', 'onResize']) {
    terminal[event](() => effects.push(event));
  }
  const { _oscParser, _dcsParser } = core._inputHandler._parser;
  _oscParser.start = () => effects.push('OSC');
  _dcsParser.hook = () => effects.push('DCS');
  const styleOf = (cell) => [cell.getChars() || ' ', cell.fg, cell.bg, cell.getUnderlineStyle()].join();
  return {
    effects,
    write: (data) => void core._inputHandler.parse(data),
    resize: ({ cols, rows }) => terminal.resize(cols, rows),
    /** Each cell with its style, and the cursor. */
    picture() {
      const { active } = terminal.buffer;
      const row = (y) =>
        Array.from({ length: terminal.cols }, (_, x) => styleOf(active.getLine(y).getCell(x))).join(' ');
      const rows = Array.from({ length: terminal.rows }, (_, y) => row(active.baseY + y));
      return { rows, x: active.cursorX, y: active.cursorY, type: active.type, hidden: core.coreService.isCursorHidden };
    },
    settings() {
      const { scrollTop, scrollBottom, tabs } = core.buffers.active;
      const { fg, bg } = core._inputHandler._curAttrData;
      const { cursorStyle, cursorBlink } = core.coreService.decPrivateModes;
      return {
        ...terminal.modes,
        screen: terminal.buffer.active.type,
        cursor: [core.coreService.isCursorHidden, cursorStyle, cursorBlink],
        drawing: [scrollTop, scrollBottom, fg, bg, core._charsetService.charset, core._charsetService.glevel],
        newLine: terminal.options.convertEol,
        // A tab ends in the first or last column with or without a stop there.
        tabs: Object.keys(tabs).filter((x) => tabs[x] && x > 0 && x < terminal.cols - 1),
      };
    },
  };
}
