import { type Channel, payloads, printable } from '@sallyport/ssh';

/** What `ssh` itself exits with when it cannot run a command. */
export const FAILED_STATUS = 255;

/** Writes the gateway's own words to the user's standard error. */
export function tellUser(channel: Channel, text: string, hasTerminal: boolean): void {
  const line = `sallyport: ${printable(text)}`;
  channel.send(Buffer.from(hasTerminal ? `\r\n${line}\r\n` : `${line}\n`), true);
}

/** Ends a channel as a program does. */
export function exitWith(channel: Channel, status: number): void {
  channel.notify('exit-status', payloads['exit-status'].encode({ code: status }));
  channel.eof();
  channel.close();
}
