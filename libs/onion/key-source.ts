import { randomBytes } from 'node:crypto';
import type { KeySource } from './handshake';
import { portableKem } from './kem';

export const systemKeySource: KeySource = { random: randomBytes, kem: portableKem(randomBytes) };
