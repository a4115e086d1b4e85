import type { IncomingRequest } from '../channel/replies.ts';
import { SshError } from '../errors.ts';
import type { PrivateKey } from '../keys/private-key.ts';
import { PublicKey } from '../keys/public-key.ts';
import type { SignatureAlgorithm } from '../keys/signatures/index.ts';
import { type Signer, sign } from '../keys/signer.ts';
import type { Transport } from '../transport/transport.ts';
import { bytes, repeated, struct } from '../wire/message.ts';
import { Writer } from '../wire/writer.ts';
import type { Multiplexer } from './multiplexer.ts';

/** OpenSSH's host key rotation: a server lists all its keys, and proves those that the client asks about. */
export const ANNOUNCE_HOST_KEYS = 'hostkeys-00@openssh.com';
export const PROVE_HOST_KEYS = 'hostkeys-prove-00@openssh.com';

const MAX_HOST_KEYS = 64;
const Blobs = struct({ blobs: repeated(bytes, MAX_HOST_KEYS) });

function proofData(transport: Transport, key: PublicKey): Buffer {
  return new Writer().text(PROVE_HOST_KEYS).bytes(transport.session!.id).bytes(key.blob).finish();
}

/** Best first. An RSA proof must use the hash of the key exchange, if that was signed with RSA. */
function algorithmsFor({ settings, session }: Transport, key: PublicKey): SignatureAlgorithm[] {
  const fitting = [...settings.offer.signature.values()].filter(({ keyType }) => keyType === key.type);
  const negotiated = settings.offer.signature.get(session!.hostKeyAlgorithm)!.signatureName;
  const same = fitting.filter(({ signatureName }) => signatureName === negotiated);
  return same.length > 0 ? same : fitting;
}

export function announceHostKeys(multiplexer: Multiplexer, keys: readonly (PrivateKey | Signer)[]): void {
  const plain = new Map(keys.map(({ publicKey }) => [publicKey.fingerprint, publicKey.plain.blob]));
  multiplexer.notify(ANNOUNCE_HOST_KEYS, Blobs.encode({ blobs: [...plain.values()] }));
}

/** Signs with each of `unproven` at most once: what it signs with is taken out. */
export async function proveHostKeys(
  transport: Transport,
  request: IncomingRequest,
  unproven: Map<string, PrivateKey | Signer>,
): Promise<void> {
  const blobs: Buffer[] = [];
  for (const blob of Blobs.decode(request.data).blobs) {
    const signer = [...unproven.values()].find(({ publicKey }) => publicKey.plain.blob.equals(blob));
    const key = signer?.publicKey.plain;
    const algorithm = key && algorithmsFor(transport, key)[0];
    if (!algorithm) return request.reply(false);
    unproven.delete(key.fingerprint);
    blobs.push(await sign(signer!, algorithm, proofData(transport, key)));
  }
  request.reply(Blobs.encode({ blobs }));
}

/** The announced keys of the types that we have, once the server has proved them. Undefined if it does not. */
export async function provenHostKeys(multiplexer: Multiplexer, announcement: Buffer): Promise<PublicKey[] | undefined> {
  const { transport } = multiplexer;
  const keys = Blobs.decode(announcement).blobs.flatMap((blob) => {
    try {
      const key = PublicKey.fromBlob(blob);
      return !key.certificate && algorithmsFor(transport, key).length > 0 ? [key] : [];
    } catch (error) {
      if (error instanceof SshError) return [];
      throw error;
    }
  });
  const fresh = keys.filter((key) => !key.equals(transport.session!.hostKey.plain));
  if (fresh.length === 0) return keys;
  const reply = await multiplexer.request(PROVE_HOST_KEYS, Blobs.encode({ blobs: fresh.map(({ blob }) => blob) }));
  const signatures = reply ? Blobs.decode(reply).blobs : [];
  const isProven = (key: PublicKey, index: number): boolean =>
    algorithmsFor(transport, key).some((algorithm) =>
      algorithm.verify(key, proofData(transport, key), signatures[index]!),
    );
  return signatures.length === fresh.length && fresh.every(isProven) ? keys : undefined;
}
