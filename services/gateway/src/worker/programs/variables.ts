import { printable } from '@sallyport/ssh';

/** As many as an event can name. */
export const MAX_VARIABLES = 64;
const MAX_NAME_LENGTH = 128;

/** What clients send by default: the locale, the terminal's colours, and the version of git's protocol. */
const PLAIN_NAME = /^(?:LANG|LANGUAGE|LC_[A-Z_]{1,32}|TERM|COLORTERM|NO_COLOR|GIT_PROTOCOL)$/;
/** No path, and nothing that a shell would expand. */
const PLAIN_VALUE = /^[\w.,:@=+-]{0,128}$/;

/** The name under which the supervisor must permit and audit a variable, or undefined if it can do no harm. */
export function guardedName({ name, value }: { readonly name: Buffer; readonly value: Buffer }): string | undefined {
  const isPlain = PLAIN_NAME.test(name.toString('latin1')) && PLAIN_VALUE.test(value.toString('latin1'));
  return isPlain ? undefined : printable(name.toString(), MAX_NAME_LENGTH);
}
