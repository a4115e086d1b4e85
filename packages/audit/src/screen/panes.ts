// tmux draws its panes on one screen, with lines between them. Each line divides a rectangle from edge to edge.
import type { Emulator } from './emulator.ts';

/** `right` and `bottom` are the first column and row beyond it. */
export interface Pane {
  readonly left: number;
  readonly right: number;
  readonly top: number;
  readonly bottom: number;
}

const codesOf = (characters: string): Set<number> => new Set([...characters].map((one) => one.codePointAt(0)!));
const VERTICAL = codesOf('│├┤┼┬┴┃┣┫╋┳┻║╠╣╬╦╩');
const HORIZONTAL = codesOf('─├┤┼┬┴━┣┫╋┳┻═╠╣╬╦╩');
/** A status line above or below the panes has no border in it. */
const STATUS_ROWS = 1;
/** A table or a form has more lines than anyone has panes. */
const MAX_SPLITS = 16;

function splitColumns(screen: Emulator, pane: Pane): Pane | undefined {
  const { left, right, top, bottom } = pane;
  const first = top === 0 ? STATUS_ROWS : top;
  const end = bottom === screen.rows ? bottom - STATUS_ROWS : bottom;
  if (first >= end) return undefined;
  const firstRow = screen.row(first)!;
  const isBorder = (x: number, y: number): boolean => VERTICAL.has(screen.row(y)!.getCodePoint(x));
  for (let x = left + 1; x < right - 1; x++) {
    if (!VERTICAL.has(firstRow.getCodePoint(x))) continue;
    let y = first;
    while (y < end && isBorder(x, y)) y++;
    if (y < end) continue;
    const rows = { top: isBorder(x, top) ? top : first, bottom: isBorder(x, bottom - 1) ? bottom : end };
    if (screen.y < rows.top || screen.y >= rows.bottom) return undefined;
    return screen.x <= x ? { left, right: x, ...rows } : { left: x + 1, right, ...rows };
  }
  return undefined;
}

/** Such a border may have a title in it, so only its ends count. */
function splitRows(screen: Emulator, pane: Pane): Pane | undefined {
  for (let y = pane.top; y < pane.bottom; y++) {
    const row = screen.row(y)!;
    if (y === screen.y || !HORIZONTAL.has(row.getCodePoint(pane.left))) continue;
    if (!HORIZONTAL.has(row.getCodePoint(pane.right - 1))) continue;
    return screen.y < y ? { ...pane, bottom: y } : { ...pane, top: y + 1 };
  }
  return undefined;
}

/** The pane that has the cursor. Outside a full-screen program, that is the screen with all that has scrolled off it. */
export function paneAtCursor(screen: Emulator): Pane {
  let pane: Pane = { left: 0, right: screen.cols, top: 0, bottom: screen.rows };
  if (!screen.isAlternate) return { ...pane, top: -Infinity };
  for (let splits = 0; splits < MAX_SPLITS; splits++) {
    const part = splitColumns(screen, pane) ?? splitRows(screen, pane);
    if (!part) break;
    pane = part;
  }
  return pane;
}
