import type { Config } from '@sallyport/gateway';
import { type Logger, pino } from 'pino';
import { namedValues } from '../terminal/details.ts';
import { inertLine, inertText } from '../terminal/escape.ts';

const COLOURS: Record<string, number> = { fatal: 31, error: 31, warn: 33, info: 32 };
const DIM = 2;

function paint(text: string, code: number | undefined): string {
  return code && process.stderr.isTTY && process.stderr.hasColors() ? `\x1b[${code}m${text}\x1b[0m` : text;
}

/** `09:30:00 INFO  message name=value`, and below it the stack of an error. */
function readable(line: string): string {
  const { time, level, msg = '', err, ...rest } = JSON.parse(line);
  if (err !== undefined) rest.error = err?.message ?? err;
  const frames = level === 'error' || level === 'fatal' ? String(err?.stack).split('\n').slice(1) : [];
  const head = `${paint(inertLine(String(time).slice(11, 19)), DIM)} ${paint(inertLine(String(level).toUpperCase().padEnd(5)), COLOURS[level])}`;
  const body = `${inertLine(String(msg))} ${paint(inertLine(namedValues(rest)), DIM)}`;
  return `${[`${head} ${body}`, ...frames.map(inertLine)].join('\n')}\n`;
}

/** JSON lines on standard error, or text when a person reads them. */
export function createLog({ level, format }: Config['log']): Logger {
  const asText = format === 'text' || (format === 'auto' && process.stderr.isTTY);
  return pino(
    {
      level,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      ...(asText && { base: null }),
    },
    { write: (line) => void process.stderr.write(asText ? readable(line) : inertText(line)) },
  );
}
