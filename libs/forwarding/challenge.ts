import { Challenge } from '#gen/mixcascade/forwarding/v1/challenge';
import { areKeyBitsValid, BLOCK_BYTES, DamagedChallengeError, RECORD_BYTES } from './cipher';
import { formatLine, parseLine } from './line';

export type { Challenge };

export const CHALLENGE_PATH = '/v1/challenge';

export function formatChallengeLine(challenge: Challenge): string {
  return formatLine('challenge', Challenge.encode(challenge).finish());
}

/** Protobuf's JSON mapping, with no field left out. */
export function formatChallengeJson({ image, captchaBits, extraBits, block, record }: Challenge): string {
  return JSON.stringify({
    image: image.toString('base64'),
    captchaBits,
    extraBits,
    block: block.toString('base64'),
    record: record.toString('base64'),
  });
}

/** Reads a challenge as JSON, or from a text that holds its line. */
export function parseChallenge(text: string): Challenge {
  const json = parseJson(text);
  if (json !== undefined) return checked(() => Challenge.fromJSON(json));
  return decodeChallenge(parseLine('challenge', text));
}

export function decodeChallenge(bytes: Buffer): Challenge {
  return checked(() => Challenge.decode(bytes));
}

function parseJson(text: string): unknown {
  if (!text.trimStart().startsWith('{')) return undefined;
  try {
    return JSON.parse(text.trim());
  } catch {
    throw new DamagedChallengeError();
  }
}

function checked(read: () => Challenge): Challenge {
  try {
    const challenge = read();
    const { image, extraBits, block, record } = challenge;
    const hasParts = image.length > 0 && block.length === BLOCK_BYTES && record.length === RECORD_BYTES;
    if (hasParts && Number.isInteger(extraBits) && extraBits >= 0 && areKeyBitsValid(challenge)) {
      return challenge;
    }
  } catch {
    // It is reported below.
  }
  throw new DamagedChallengeError();
}
