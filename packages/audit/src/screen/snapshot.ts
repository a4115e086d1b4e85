// An emulator's whole state in a few kilobytes. It stays in this process's memory, so it has no version.
import { deserialize, serialize } from 'node:v8';
import { constants, zstdCompressSync, zstdDecompressSync } from 'node:zlib';
import type { Attributes, Core, CoreBuffer } from './xterm-core.ts';

const ZSTD = { params: { [constants.ZSTD_c_compressionLevel]: 1 } };
const BUFFER_FIELDS = [
  ...(['x', 'y', 'ybase', 'ydisp', 'scrollTop', 'scrollBottom'] as const),
  ...(['savedX', 'savedY', 'savedCharset', 'tabs'] as const),
];

type Style = [fg: number, bg: number, underline: number];

interface SavedBuffer {
  readonly fields: Partial<CoreBuffer>;
  readonly style: Style;
  readonly rows: [cells: Uint32Array, isWrapped: boolean, combined: Record<number, string>, [number, number][]][];
}

interface Saved {
  readonly buffers: [normal: SavedBuffer, alternate: SavedBuffer];
  readonly isAlternate: boolean;
  readonly style: Style;
  readonly joinState: number;
  readonly modes: Partial<Core['coreService']>;
  readonly convertEol: boolean;
  readonly mouse: Core['coreMouseService'];
  readonly charsets: Core['_charsetService'];
}

function pick<Whole, Key extends keyof Whole>(whole: Whole, keys: readonly Key[]): Pick<Whole, Key> {
  return Object.fromEntries(keys.map((key) => [key, whole[key]])) as Pick<Whole, Key>;
}

const styleOf = ({ fg, bg, extended }: Attributes): Style => [fg, bg, extended._ext];

function setStyle(attributes: Attributes, style: Style): void {
  [attributes.fg, attributes.bg, attributes.extended._ext] = style;
}

function saveBuffer(buffer: CoreBuffer): SavedBuffer {
  const rows = Array.from({ length: buffer.lines.length }, (_, index): SavedBuffer['rows'][number] => {
    const { _data, _combined, _extendedAttrs, isWrapped } = buffer.lines.get(index)!;
    return [_data, isWrapped, _combined, Object.entries(_extendedAttrs).map(([x, { _ext }]) => [Number(x), _ext])];
  });
  return { fields: pick(buffer, BUFFER_FIELDS), style: styleOf(buffer.savedCurAttrData), rows };
}

function restoreBuffer(buffer: CoreBuffer, { fields, style, rows }: SavedBuffer): void {
  const plain = buffer.savedCurAttrData;
  for (const [index, [cells, isWrapped, _combined, underlines]] of rows.entries()) {
    if (index === buffer.lines.length) buffer.lines.push(buffer.getBlankLine(plain));
    const row = buffer.lines.get(index)!;
    Object.assign(row, { _data: cells.slice(), length: cells.length / 3, isWrapped, _combined });
    for (const [x, _ext] of underlines) row._extendedAttrs[x] = Object.assign(plain.extended.clone(), { _ext });
  }
  Object.assign(buffer, fields);
  setStyle(buffer.savedCurAttrData, style);
}

export function takeSnapshot(core: Core): Uint8Array {
  const { buffers, _inputHandler: input } = core;
  const saved: Saved = {
    buffers: [saveBuffer(buffers.normal), saveBuffer(buffers.alt)],
    isAlternate: buffers.active === buffers.alt,
    style: styleOf(input._curAttrData),
    joinState: input._parser.precedingJoinState,
    modes: pick(core.coreService, ['isCursorHidden', 'modes', 'decPrivateModes']),
    convertEol: core.options.convertEol,
    mouse: pick(core.coreMouseService, ['activeProtocol', 'activeEncoding']),
    charsets: pick(core._charsetService, ['charset', 'glevel', '_charsets']),
  };
  // The compressor's result is a view of a larger buffer.
  return new Uint8Array(zstdCompressSync(serialize(saved), ZSTD));
}

/** `core` is new, and has the size that the snapshot was taken at. */
export function restoreSnapshot(core: Core, snapshot: Uint8Array): void {
  const saved = deserialize(zstdDecompressSync(snapshot)) as Saved;
  const { buffers, _inputHandler: input } = core;
  if (saved.isAlternate) buffers.activateAltBuffer();
  restoreBuffer(buffers.normal, saved.buffers[0]);
  restoreBuffer(buffers.alt, saved.buffers[1]);
  setStyle(input._curAttrData, saved.style);
  input._parser.precedingJoinState = saved.joinState;
  core.options.convertEol = saved.convertEol;
  Object.assign(core.coreService, saved.modes);
  Object.assign(core.coreMouseService, saved.mouse);
  Object.assign(core._charsetService, saved.charsets);
}
