import type { Channel, ChannelReceiver } from '@sallyport/ssh';
import type { CommandStep } from '../../link/protocol.ts';
import type { Scope } from '../scope.ts';
import { TerminalPrompt, forTerminal } from './terminal-prompt.ts';

/** Of input that waits to be read. The rest is dropped. */
const MAX_UNREAD_LENGTH = 32 * 1024;
/** With more output waiting for the user, the command waits too. */
const MAX_UNSENT_BYTES = 256 * 1024;
const INTERRUPT = 0x03;
/** What a shell gives after Ctrl-C. */
export const INTERRUPTED_STATUS = 130;

export const interrupts = (data: Buffer): boolean => data.includes(INTERRUPT);

let nextNumber = 0;

/** Carries the text of one of the gateway's own commands, which runs in the supervisor. */
export class GatewayCommand implements ChannelReceiver {
  readonly number = nextNumber++;
  readonly #scope: Scope;
  readonly #channel: Channel;
  readonly #prompt: TerminalPrompt | undefined;
  readonly #onExit: (status: number | undefined) => void;
  #unread = '';
  #isComplete = false;
  #isReading = false;
  #onSent: (() => void) | undefined;

  /** `onExit` gets no status if the user has closed the channel. */
  constructor(scope: Scope, channel: Channel, hasTerminal: boolean, onExit: (status: number | undefined) => void) {
    this.#scope = scope;
    this.#channel = channel;
    this.#prompt = hasTerminal ? new TerminalPrompt(channel) : undefined;
    this.#onExit = onExit;
  }

  /** Gives the step with which the channel goes on as something else, if it ends with one. */
  async follow(): Promise<Extract<CommandStep, { kind: 'granted' | 'enter' }> | undefined> {
    for (;;) {
      const step = await this.#scope.ask('commandStep', this.number);
      if (step.kind === 'granted' || step.kind === 'enter') return step;
      if (step.kind === 'exit') return void this.#onExit(step.status);
      if (step.kind === 'read') this.#read(step.prompt);
      else this.#write(step.text, step.isStderr);
      while (this.#channel.queuedBytes > MAX_UNSENT_BYTES) await new Promise<void>((wake) => (this.#onSent = wake));
    }
  }

  #write(text: string, isStderr: boolean): void {
    if (text !== '') this.#channel.send(Buffer.from(this.#prompt ? forTerminal(text) : text), isStderr);
  }

  #read(prompt: string): void {
    if (!this.#prompt) {
      this.#write(prompt, true);
      this.#isReading = true;
      return this.#deliver();
    }
    void this.#prompt.askLine(prompt).then((line) => {
      if (line === undefined && !this.#isComplete) this.#onExit(INTERRUPTED_STATUS);
      else this.#scope.tell('commandInput', this.number, line);
    });
  }

  #deliver(): void {
    const [, line, rest] = /^(.*?)\r?\n(.*)$/s.exec(this.#unread) ?? [];
    if (!this.#isReading || (line === undefined && !this.#isComplete)) return;
    this.#isReading = false;
    this.#scope.tell('commandInput', this.number, line ?? (this.#unread || undefined));
    this.#unread = rest ?? '';
  }

  /** Whether a prompt has taken it. */
  input(data: Buffer): boolean {
    return this.#prompt?.input(data) === true;
  }

  data(data: Buffer): void {
    if (this.input(data)) return;
    this.#channel.release(data.length);
    if (this.#prompt) return void (interrupts(data) && this.#onExit(INTERRUPTED_STATUS));
    this.#unread += data.toString('utf8', 0, Math.max(0, MAX_UNREAD_LENGTH - this.#unread.length));
    this.#deliver();
  }

  sent(): void {
    this.#onSent?.();
  }

  eof(): void {
    this.#isComplete = true;
    this.#prompt?.end();
    this.#deliver();
  }

  request({ reply }: { reply(ok: boolean): void }): void {
    reply(false);
  }

  close(): void {
    this.#onExit(undefined);
  }
}
