import { SshError } from '../errors.ts';

export function malformedKey(message: string): SshError {
  return new SshError('KEY_MALFORMED', 'caller', message);
}

export function unsupportedKey(message: string): SshError {
  return new SshError('KEY_UNSUPPORTED', 'caller', message);
}

export function unknownKeyType(type: string): SshError {
  // What stands where a type belongs may be a misplaced secret, so only a likely type is shown.
  const shown = /^(ssh|ecdsa|sk|rsa|x509v3)-[\w@.-]{1,60}$/.test(type) ? ` ${type}` : '';
  return unsupportedKey(`The key type${shown} is not supported`);
}

export function wrongPassphrase(): SshError {
  return new SshError('PASSPHRASE_WRONG', 'caller', 'The passphrase is wrong, or the private key is damaged');
}

export function tooCostly(what: string, asked: number, limit: number): SshError {
  return new SshError('KEY_TOO_COSTLY', 'caller', `The private key asks for ${asked} ${what}; the limit is ${limit}`);
}

export function requirePassphrase(passphrase: Buffer | undefined): Buffer {
  if (passphrase?.length) return passphrase;
  throw new SshError('PASSPHRASE_REQUIRED', 'caller', 'The private key is encrypted: give its passphrase');
}

/** Runs a parser of the caller's data. What the wire reader and node:crypto throw is restated as damage to `what`. */
export function parsing<Value>(what: string, parse: () => Value, code = 'KEY_MALFORMED'): Value {
  try {
    return parse();
  } catch (error) {
    if (error instanceof SshError && error.fault === 'caller') throw error;
    const detail = error instanceof SshError ? ` (${error.message})` : '';
    throw new SshError(code, 'caller', `The ${what} is damaged or cut short${detail}`, { cause: error });
  }
}
