import { inertLine } from './escape.ts';

export type Cell = string | number | boolean | null | undefined | readonly string[];
/** Heading → how a row fills that column. */
export type Columns<Row> = Record<string, (row: Row) => Cell>;

/** A longer cell pushes the rest of its own row along. Nothing is cut. */
const MAX_COLUMN_WIDTH = 60;
const WIDE = /[\p{Emoji_Presentation}\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\uff01-\uff60]/gu;

function cellText(cell: Cell): string {
  if (typeof cell === 'boolean') return cell ? 'yes' : 'no';
  return inertLine(Array.isArray(cell) ? cell.join(',') : String(cell ?? '')) || '-';
}

function widthOf(text: string): number {
  return Array.from(text.replace(/\p{M}/gu, '').replace(WIDE, '  ')).length;
}

export function alignRows(rows: readonly (readonly Cell[])[]): string[] {
  const texts = rows.map((row) => row.map(cellText));
  const widths: number[] = [];
  for (const row of texts) {
    row.forEach((text, at) => (widths[at] = Math.min(Math.max(widths[at] ?? 0, widthOf(text)), MAX_COLUMN_WIDTH)));
  }
  const pad = (text: string, at: number): string => text + ' '.repeat(Math.max(0, widths[at]! - widthOf(text)));
  return texts.map((row) => row.map(pad).join('  ').trimEnd());
}

export function table<Row>(rows: readonly Row[], columns: Columns<Row>): string[] {
  const cells = Object.values(columns);
  return alignRows([Object.keys(columns), ...rows.map((row) => cells.map((cell) => cell(row)))]);
}

/** A label and a value on each line, leaving out what has no value. */
export function fields(values: Record<string, Cell>): string[] {
  const given = Object.entries(values).filter(([, value]) => value !== undefined && value !== null);
  return alignRows(given.map(([label, value]) => [`${label}:`, value]));
}
