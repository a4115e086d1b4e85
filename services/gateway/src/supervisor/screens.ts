import type { MessagePort } from 'node:worker_threads';
import { type Recording, readRecording } from '@sallyport/store';
import { Counter, Gauge, type Registry } from 'prom-client';
import { CommandLister, type RecordingCommands } from '../screen-thread/recording-commands.ts';
import { ScreenThread } from '../screen-thread/runner.ts';
import type { Context } from './state/context.ts';

/** The node's screen thread, with its log lines and metrics. */
export class Screens {
  readonly #context: Context;
  readonly #thread: ScreenThread;
  readonly #lister = new CommandLister((port) => this.serve(port));

  constructor(context: Context, registry: Registry) {
    const registers = [registry];
    const emulators = new Gauge({
      name: 'sallyport_screen_emulators',
      help: 'Terminals that have an emulator, which an idle one has not',
      registers,
    });
    const skips = new Counter({
      name: 'sallyport_screen_skips_total',
      help: 'Times that the emulator skipped output for lack of time or memory',
      registers,
    });
    const failures = new Counter({
      name: 'sallyport_screen_failures_total',
      help: 'Times that the screen thread died, hung, or could not read a terminal',
      registers,
    });
    this.#context = context;
    this.#thread = new ScreenThread(
      { redactPatterns: context.settings.redactPatterns ?? [] },
      {
        onStatus(status) {
          emulators.set(status.emulators);
          skips.inc(status.skips);
        },
        onFailure(reason) {
          failures.inc();
          context.log.error({ reason }, 'The screen thread failed: search may miss edited commands');
        },
      },
    );
  }

  serve(port: MessagePort): void {
    this.#thread.serve(port);
  }

  commandsOf(recording: Recording): Promise<RecordingCommands> {
    return this.#lister.list(recording, readRecording(this.#context.control.store, recording.id));
  }

  close(): Promise<void> {
    return this.#thread.close();
  }
}
