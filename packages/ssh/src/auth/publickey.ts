import { ProtocolError } from '../errors.ts';
import type { PrivateKey } from '../keys/private-key.ts';
import { type Signer, sign } from '../keys/signer.ts';
import { Reader } from '../wire/reader.ts';
import { Writer } from '../wire/writer.ts';
import { type AuthLink, type ClientAttempt, type Outcome, REJECTED, type ServerAttempt } from './attempt.ts';
import { KeyAccepted, authRequest, signedData, withSignature } from './messages.ts';
import { algorithmsFor, offeredKey, prove } from './signatures.ts';

/** OpenSSH's variant, whose signature covers the host key too. */
export const HOST_BOUND = 'publickey-hostbound-v00@openssh.com';

/** RFC 4252 §7, server side. */
export async function judgePublicKey(attempt: ServerAttempt): Promise<Outcome> {
  const { link, handlers, progress } = attempt;
  const reader = new Reader(attempt.fields);
  const signed = reader.boolean();
  const algorithm = reader.text();
  const blob = reader.bytes();
  if (attempt.method === HOST_BOUND && !reader.bytes().equals(link.session!.hostKey.blob)) {
    throw new ProtocolError('WRONG_HOST', 'The request is bound to another host key');
  }
  const signature = signed ? reader.bytes() : undefined;
  reader.end();

  const offered = offeredKey(link, algorithm, blob);
  if (!signature) {
    const welcome = offered && (handlers.acceptsKey ? await handlers.acceptsKey(offered.key, progress) : true);
    return welcome === true ? { reply: KeyAccepted.encode({ algorithm, key: blob }) } : { verdict: 'declined' };
  }
  const proof = offered && (await prove(attempt, offered, signature));
  return proof ? { verdict: await handlers.publickey!(proof, progress), proof } : REJECTED;
}

/** RFC 4252 §7, client side. With `askFirst`, nothing is signed until the server says that the key would do. */
export function keyAttempts(
  link: AuthLink,
  user: string,
  signer: PrivateKey | Signer,
  askFirst: boolean,
): ClientAttempt[] {
  const session = link.session!;
  const bound = link.extensions?.has('publickey-hostbound@openssh.com') === true;
  return algorithmsFor(link, signer.publicKey).map(({ key, name, algorithm }) => {
    const request = (signed: boolean): Buffer => {
      const fields = new Writer().boolean(signed).text(name).bytes(key.blob);
      if (bound) fields.bytes(session.hostKey.blob);
      return authRequest(user, bound ? HOST_BOUND : 'publickey', fields.finish());
    };
    let hasSigned = false;
    const signedRequest = async (): Promise<Buffer> => {
      hasSigned = true;
      const unsigned = request(true);
      return withSignature(unsigned, await sign(signer, algorithm, signedData(session.id, unsigned)));
    };
    return {
      method: 'publickey',
      start: () => (askFirst ? request(false) : signedRequest()),
      continue(payload) {
        if (!hasSigned && KeyAccepted.decode(payload).key.equals(key.blob)) return signedRequest();
        throw new ProtocolError('UNEXPECTED_MESSAGE', 'The server accepted a key that we did not ask about');
      },
    };
  });
}
