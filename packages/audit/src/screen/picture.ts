// A screen as the output that draws it. The serialize addon gives the cells. It leaves out, or gets wrong, much of the
// state that decides where later output lands, so that is added here.
// oxlint-disable-next-line import/default -- Node loads the CommonJS build, which has only a default export.
import serializer from '@xterm/addon-serialize';
import type { Terminal } from '@xterm/headless';
import { type Core, type CoreBuffer, coreOf } from './xterm-core.ts';

type Serializer = InstanceType<typeof serializer.SerializeAddon>;

const CSI = '\x1b[';
const PLAIN = `${CSI}m`;
const ALTERNATE = `${CSI}?1049h${CSI}H`;
const ORIGIN_MODE = `${CSI}?6h`;
/** Cells that take more than this are drawn without their colours, or no watcher could take them in. */
const MAX_STYLED_CHARS = 512 * 1024;

const moveTo = (x: number, y: number): string => `${CSI}${Math.max(0, y) + 1};${x + 1}H`;
const savedCursor = ({ savedX, savedY, ybase }: CoreBuffer): string => moveTo(savedX, savedY - ybase);

/** Only printing in the last column leaves the cursor beyond it. */
function cursor({ x, y, ybase, lines, scrollTop }: CoreBuffer, cols: number, isRelative: boolean): string {
  const top = isRelative ? scrollTop : 0;
  if (x < cols) return moveTo(x, y - top);
  const row = lines.get(ybase + y)!;
  const last = cols - (row.getWidth(cols - 1) === 0 ? 2 : 1);
  return moveTo(last, y - top) + (row.getString(last) || ' ');
}

/** Of the national character sets none is in use any more, so any but the default is taken for line drawing. */
function charsets({ _charsets, charset, glevel }: Core['_charsetService']): string {
  const [g0, g1] = glevel === 1 ? [_charsets[0], charset] : [charset, _charsets[1]];
  return `${g0 ? '\x1b(0' : ''}${g1 ? '\x1b)0' : ''}${glevel === 1 ? '\x0e' : ''}`;
}

function plainCells({ buffer: { active }, rows }: Terminal): string {
  const row = (_: unknown, y: number): string =>
    moveTo(0, y) + active.getLine(active.baseY + y)!.translateToString(true);
  return (active.type === 'alternate' ? ALTERNATE : '') + Array.from({ length: rows }, row).join('');
}

function styledCells(addon: Serializer, { normal, active }: Core['buffers']): string | undefined {
  // The addon forces a wrap with dashes, and may leave one behind. A row looks the same without the wrap.
  const wrapped = [normal, active]
    .flatMap(({ lines }) => Array.from({ length: lines.length }, (_, index) => lines.get(index)!))
    .filter((row) => row.isWrapped);
  for (const row of wrapped) row.isWrapped = false;
  const cells = addon.serialize({ scrollback: 0, excludeModes: true });
  for (const row of wrapped) row.isWrapped = true;
  return cells.length > MAX_STYLED_CHARS ? undefined : cells;
}

/** The addon gives them only after some cells. */
function modesOf(addon: Serializer): string {
  const oneRow = { range: { start: 0, end: 0 }, excludeAltBuffer: true };
  const { length } = addon.serialize({ ...oneRow, excludeModes: true });
  return addon.serialize(oneRow).slice(length).replace(ORIGIN_MODE, '');
}

export function pictureOf(terminal: Terminal, isPlain: boolean): string {
  const core = coreOf(terminal);
  const { normal, active } = core.buffers;
  const addon = new serializer.SerializeAddon();
  addon.activate(terminal as never);
  const cells = (isPlain ? undefined : styledCells(addon, core.buffers)) ?? plainCells(terminal);
  const { origin } = core.coreService.decPrivateModes;
  return [
    `${PLAIN}${CSI}H${CSI}2J`,
    cells.replace(ALTERNATE, `${PLAIN}${savedCursor(normal)}${ALTERNATE}`),
    `${savedCursor(active)}\x1b7`,
    active.scrollTop > 0 || active.scrollBottom < terminal.rows - 1
      ? `${CSI}${active.scrollTop + 1};${active.scrollBottom + 1}r`
      : '',
    origin ? ORIGIN_MODE : '',
    cursor(active, terminal.cols, origin),
    modesOf(addon),
    core.options.convertEol ? `${CSI}20h` : '',
    charsets(core._charsetService),
    core.coreService.isCursorHidden ? `${CSI}?25l` : '',
  ].join('');
}
