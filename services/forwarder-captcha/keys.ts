import { createHmac } from 'node:crypto';
import { deriveKey, seal, unseal } from '#libs/forwarding';

export const HASH_BYTES = 16;

/** What replicas derive from their shared key, so that Redis holds no address, mailbox or secret. */
export class Keys {
  private readonly hashKey: Buffer;
  private readonly sealKey: Buffer;

  constructor(distributionKey: string) {
    this.hashKey = deriveKey(distributionKey, '', 'mixcascade/v1/distribution-hash');
    this.sealKey = deriveKey(distributionKey, '', 'mixcascade/v1/distribution-seal');
  }

  /** In hex. Hashes for different purposes are unrelated. */
  hash(purpose: string, ...parts: (string | number)[]): string {
    const input = JSON.stringify([purpose, ...parts]);
    return createHmac('sha256', this.hashKey).update(input).digest().toString('hex', 0, HASH_BYTES);
  }

  seal(plain: Uint8Array): Buffer {
    return seal(this.sealKey, plain);
  }

  unseal(sealed: Buffer): Buffer {
    const plain = unseal(this.sealKey, sealed);
    if (plain === undefined) throw new Error('it was sealed under another --distribution-key');
    return plain;
  }
}
