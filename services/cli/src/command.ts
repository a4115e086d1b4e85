import { Argument, Command, Option } from 'commander';
import { Invocation } from './invocation.ts';

/** A commander command that has examples, and whose action gets an `Invocation`. */
export class Subcommand extends Command {
  readonly examples: string[] = [];

  override createCommand(name?: string): Subcommand {
    return new Subcommand(name);
  }

  /** `usage` is the name with its arguments, as in `show <id>`. */
  add(usage: string, summary: string, more?: string): Subcommand {
    const command = this.command(usage) as Subcommand;
    return command.summary(summary).description(more ? `${summary}. ${more}` : `${summary}.`);
  }

  /** A command that only lists. It also takes the word `list`, as the commands that do more need it. */
  addList(name: string, summary: string, more?: string): Subcommand {
    return this.add(name, summary, more).addArgument(new Argument('[list]').choices(['list']));
  }

  choice(flags: string, description: string, choices: readonly string[], fallback?: string): this {
    return this.addOption(new Option(flags, description).choices(choices).default(fallback));
  }

  example(...lines: string[]): this {
    if (this.examples.length === 0) {
      this.addHelpText('after', () => `\nExamples:\n${this.examples.map((line) => `  ${line}`).join('\n')}`);
    }
    this.examples.push(...lines);
    return this;
  }

  /** The action gets the invocation, the command's options, and its arguments in order. */
  runs<Options, Arguments extends unknown[]>(
    action: (invocation: Invocation, options: Options, ...values: Arguments) => Promise<void> | void,
  ): this {
    return this.action(() => {
      const invocation = new Invocation(this.optsWithGlobals());
      return action(invocation, this.opts() as Options, ...(this.processedArgs as Arguments));
    });
  }
}
