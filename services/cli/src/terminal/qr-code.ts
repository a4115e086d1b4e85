import { renderUnicodeCompact } from 'uqr';

/** The quiet zone that ISO/IEC 18004 asks for. */
const BORDER_MODULES = 4;

/** The blocks stand for light modules, so a terminal is told to draw them white on black whatever its theme. */
export function printQrCode(text: string): void {
  for (const line of renderUnicodeCompact(text, { border: BORDER_MODULES }).split('\n')) {
    process.stdout.write(process.stdout.isTTY ? `\x1b[97;40m${line}\x1b[0m\n` : `${line}\n`);
  }
}
