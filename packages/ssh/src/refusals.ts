import { ProtocolError, SshError } from './errors.ts';

/** Each machine's catch-all: xstate would drop an event that no state lists, and we end the connection instead. */
export function refuse(phase: string, event: { readonly type: string; readonly payload?: Buffer }): never {
  if (!event.payload) throw new SshError('OUT_OF_ORDER', 'local', `${event.type} is not possible during ${phase}`);
  throw new ProtocolError('UNEXPECTED_MESSAGE', `Message ${event.payload[0]} is not allowed at this point of ${phase}`);
}

export function timeOut(phase: string, milliseconds: number): never {
  throw new ProtocolError('TIMEOUT', `The ${phase} did not finish within ${milliseconds / 1000} s`, 'by-application');
}
