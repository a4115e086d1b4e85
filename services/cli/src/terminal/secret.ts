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

async function fromTerminal(): Promise<string> {
  const [first = '', second] = await askHidden(['Password: ', 'Again: ']);
  if (first !== second) throw new CommandError('the two passwords differ: nothing was changed');
  return first;
}

async function fromPipe(): Promise<string> {
  const line = new TextDecoder().decode(await readInput('-')).replace(/\r?\n$/, '');
  if (line.includes('\n')) throw usageError('standard input has several lines, and a password is one');
  return line;
}

export async function readPassword(): Promise<string> {
  const password = await (process.stdin.isTTY ? fromTerminal() : fromPipe());
  if (password === '') throw usageError('the password is empty', 'Type it at a terminal, or pipe it in.');
  return password;
}
