// What a command of the gateway is, and how it lays out its text.
import { printable } from '@sallyport/ssh';
import type { Directory } from '../sharing/directory.ts';
import type { Visits } from '../sharing/visits.ts';
import type { Context } from '../state/context.ts';
import type { SessionRecord } from '../state/session-record.ts';
import type { Arguments, Syntax } from './arguments.ts';
import type { Terminal } from './dialogue.ts';

const MAX_COLUMN_WIDTH = 48;

export interface CommandCall extends Arguments {
  readonly context: Context;
  readonly session: SessionRecord;
  readonly terminal: Terminal;
  readonly sharing: { readonly directory: Directory; readonly visits: Visits };
}

export interface Command extends Syntax {
  readonly about: string;
  /** Who may run it beside people. */
  readonly alsoFor?: readonly ('workload' | 'agent')[];
  /** `help` lists it only then. */
  isOfUse?(call: CommandCall): boolean;
  run(call: CommandCall): void | Promise<void>;
}

export function kindOf({ identity: { agent, machineKey } }: SessionRecord): 'workload' | 'agent' | undefined {
  return agent ? 'agent' : machineKey ? 'workload' : undefined;
}

export function mayRun(session: SessionRecord, { alsoFor = [] }: Command): boolean {
  const kind = kindOf(session);
  return kind === undefined || alsoFor.includes(kind);
}

export function columns(rows: readonly (readonly string[])[], indent = ''): string {
  const cells = rows.map((row) => row.map((cell) => printable(cell)));
  const widthOf = (at: number): number => cells.reduce((most, row) => Math.max(most, row[at]!.length), 0);
  const widths = cells[0]!.map((_, at) => Math.min(widthOf(at), MAX_COLUMN_WIDTH));
  const line = (row: readonly string[]): string => row.map((cell, at) => cell.padEnd(widths[at]!)).join('  ');
  return cells.map((row) => `${indent}${line(row).trimEnd()}\n`).join('');
}
