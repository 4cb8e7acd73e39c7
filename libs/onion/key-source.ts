import { randomBytes } from 'node:crypto';
import type { KeySource } from './handshake';
import { portableKem } from './kem';
import { nativeKem } from './native-kem';

export const systemKeySource: KeySource = {
  random: randomBytes,
  kem: nativeKem() ?? portableKem(randomBytes),
};
