// Secrets come from a terminal or a pipe, never from arguments, which other users can see.
import { createInterface } from 'node:readline';
import { CommandError, usageError } from '../errors.ts';
import { readInput } from '../files.ts';

/** Asks each question in turn without showing the answers. */
async function askHidden(questions: readonly string[]): Promise<string[]> {
  // With no output stream, readline edits the line and echoes nothing.
  using reader = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  const lines = reader[Symbol.asyncIterator]();
  const answers: string[] = [];
  for (const question of questions) {
    process.stderr.write(question);
    const { value, done } = await lines.next();
    process.stderr.write('\n');
    if (done) throw new CommandError('cancelled: nothing was changed');
    answers.push(value);
  }
  return answers;
}

async function fromTerminal(label: string): Promise<string> {
  const [first = '', second] = await askHidden([`${label}: `, 'Again: ']);
  if (first !== second) throw new CommandError('the two answers differ: nothing was changed');
  return first;
}

async function fromPipe(): Promise<string> {
  const line = new TextDecoder().decode(await readInput('-')).replace(/\r?\n$/, '');
  if (line.includes('\n')) throw usageError('standard input has several lines, and only one is wanted');
  return line;
}

export async function readPassword(label = 'Password'): Promise<string> {
  const password = await (process.stdin.isTTY ? fromTerminal(label) : fromPipe());
  if (password === '') throw usageError(`the ${label.toLowerCase()} is empty`, 'Type it at a terminal, or pipe it in.');
  return password;
}
