// Colours and styles (SGR). Fonts are left out: on the Linux console they also change how later bytes are read.
import type { Output } from './output.ts';
import type { Parameters } from './parameters.ts';

const UNDERLINE = 4;
const UNDERLINE_COLOUR = 58;
const RGB = 2;
const INDEXED = 5;
const MAX_COMPONENT = 255;
/** As in `38:2::255:0:0`. */
const MAX_GROUP = 6;

const takesColour = (style: number): boolean => style === 38 || style === 48 || style === UNDERLINE_COLOUR;
const isKnown = (style: number): boolean => style <= 9 || (style >= 21 && style <= 59) || (style >= 90 && style <= 107);

/** How many values belong to the style at `index`: more than are left if it is malformed. */
function groupAt(parameters: Parameters, index: number): number {
  let size = 1;
  while (parameters.followsColon(index + size)) size++;
  if (size > 1 || !takesColour(parameters.values[index]!)) return size;
  const kind = parameters.values[index + 1];
  return kind === INDEXED ? 3 : kind === RGB ? 5 : parameters.count + 1;
}

export function writeStyles(parameters: Parameters, output: Output): void {
  const { values, count } = parameters;
  const start = output.length;
  for (let index = 0, size = 0; index < count; index += size) {
    size = groupAt(parameters, index);
    const style = values[index]!;
    if (index + size > count || size > MAX_GROUP || !isKnown(style)) continue;
    if (size > 1 && style !== UNDERLINE && !takesColour(style)) continue;
    output.ascii(output.length === start ? '\x1b[' : ';');
    output.number(style);
    // A terminal that lacks underline colours would read values after a semicolon as styles of their own.
    const hasColons = parameters.followsColon(index + 1);
    const separator = hasColons || style === UNDERLINE_COLOUR ? 0x3a : 0x3b;
    for (let part = 1; part < size; part++) {
      if (part === 2 && size === 5 && style === UNDERLINE_COLOUR && !hasColons) output.byte(separator);
      output.byte(separator);
      output.number(Math.min(MAX_COMPONENT, values[index + part]!));
    }
  }
  if (output.length > start) output.byte(0x6d);
}
