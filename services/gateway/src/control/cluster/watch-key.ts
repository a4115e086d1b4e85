// The database keeps the latest messages of the bus. So two nodes agree on a key for each watch, which is never stored.
import { createPublicKey, diffieHellman, generateKeyPairSync, hkdfSync } from 'node:crypto';
import { RECORDING_KEY_BYTES, RecordingCipher } from '@sallyport/audit';

export class WatchKey {
  readonly #pair = generateKeyPairSync('x25519');

  /** For the other node. */
  get share(): string {
    return this.#pair.publicKey.export({ format: 'jwk' }).x!;
  }

  cipherWith(share: string, watch: string): RecordingCipher {
    const publicKey = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'X25519', x: share } });
    const secret = diffieHellman({ privateKey: this.#pair.privateKey, publicKey });
    const key = hkdfSync('sha256', secret, watch, 'sallyport-watch-v1', RECORDING_KEY_BYTES);
    return new RecordingCipher(watch, new Uint8Array(key));
  }
}
