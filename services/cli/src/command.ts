import { Argument, Command, Option } from 'commander';
import { Invocation } from './invocation.ts';
import type * as TimeValues from './time-values.ts';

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

  /** The grammar of durations comes with the policy package, which is slow to load, so it loads only for a given value. */
  timeOption(flags: string, description: string, parser: keyof typeof TimeValues, fallback?: string): this {
    const option = new Option(flags, description).default(fallback);
    const name = option.attributeName();
    return this.addOption(option).hook('preAction', async () => {
      if (this.getOptionValueSource(name) !== 'cli') return;
      const text = this.getOptionValue(name);
      const parse = (await import('./time-values.ts'))[parser];
      try {
        this.setOptionValueWithSource(name, parse(text), 'cli');
      } catch (error) {
        this.error(`error: option '${flags}' argument '${text}' is invalid. ${(error as Error).message}`);
      }
    });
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
