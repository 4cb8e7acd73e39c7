// Round 0, which gives a lane its keys with every mix at once.
//   layer: X25519 share | ML-KEM ciphertext | lane key | commitment | the next mix's layer, sealed
import type { SliceKeys } from '#gen/mixcascade/lockstep/v1/lockstep';
import type { KemKeyPair, KeySource } from '#libs/onion';
import { agree, CIPHERTEXT_BYTES, portableKem, ProtocolError, shareOf, TAG_BYTES } from '#libs/onion';
import { cut, derive, HASH_BYTES, hashOf, NOTHING, seal, SigningKey, unseal } from './primitives';

const LANE_KEY_AT = HASH_BYTES + CIPHERTEXT_BYTES;
const HEADER_BYTES = LANE_KEY_AT + HASH_BYTES;
const SEALED_AT = HEADER_BYTES + HASH_BYTES;
export const SETUP_LAYER_BYTES = SEALED_AT + TAG_BYTES;

/** What a lane's owner shares with one mix. All of it follows from the secret. */
export class LaneKeys {
  readonly commitment: Buffer;
  readonly request: Buffer;
  readonly reply: Buffer;
  readonly tag: Buffer;
  /** Gives the lane its place on the next link. */
  readonly rank: Buffer;

  constructor(readonly secret: Buffer) {
    this.commitment = hashOf('commitment', secret);
    const keys = cut(derive([secret], 'lane', 4 * HASH_BYTES), HASH_BYTES);
    [this.request, this.reply, this.tag, this.rank] = keys as [Buffer, Buffer, Buffer, Buffer];
  }

  wipe(): void {
    for (const key of [this.secret, this.request, this.reply, this.tag, this.rank]) key.fill(0);
  }
}

/** The client's side of a lane at one mix. */
export interface OwnHop {
  readonly keys: LaneKeys;
  readonly laneKey: SigningKey;
}

/** What a lane's keys with one mix are tied to. */
export interface SetupPlace {
  /** The hash of the offer. */
  readonly offered: Buffer;
  readonly generation: number;
  readonly position: number;
}

/**
 * A member's cells, and its hops in each generation. The same arguments give the same cells, so whoever is
 * shown the seed can check them.
 */
export function buildSetup(
  seed: Buffer,
  memberKey: Buffer,
  { keys: mixes, generations, offered }: { keys: readonly SliceKeys[]; generations: number; offered: Buffer },
): { cell: Buffer; lanes: OwnHop[][] } {
  const lanes = Array.from({ length: generations }, (): OwnHop[] => []);
  const cells = lanes.map((hops, generation) =>
    mixes.reduceRight((inner, mix, index) => {
      const place = { offered, generation, position: index + 1 };
      const { layer, hop } = buildLayer([seed, memberKey], mix, place, inner);
      hops.unshift(hop);
      return layer;
    }, NOTHING),
  );
  return { cell: Buffer.concat(cells), lanes };
}

function buildLayer(
  material: readonly Buffer[],
  mix: SliceKeys,
  place: SetupPlace,
  inner: Buffer,
): { layer: Buffer; hop: OwnHop } {
  const drawn = derive([...material, Buffer.of(place.generation, place.position)], 'setup', 3 * HASH_BYTES);
  const [curveSecret, kemRandom, laneSeed] = cut(drawn, HASH_BYTES) as [Buffer, Buffer, Buffer];
  const { ciphertext, sharedSecret } = portableKem(() => kemRandom).encapsulate(mix.encapsulationKey);
  const laneKey = new SigningKey(laneSeed);
  const header = Buffer.concat([shareOf(curveSecret), ciphertext, laneKey.publicKey]);
  const keys = agreeOnKeys(sharedSecret, agree(curveSecret, mix.share), place, header);
  drawn.fill(0);
  const layer = Buffer.concat([header, keys.commitment, seal(keys.request, 0, place.offered, inner)]);
  return { layer, hop: { keys, laneKey } };
}

/** A mix's keys for one slice. */
export class SliceSecrets {
  readonly signingKey: SigningKey;
  readonly published: Omit<SliceKeys, 'signature'>;
  private readonly curveSecret: Buffer;
  private readonly pair: KemKeyPair;

  constructor({ random, kem }: KeySource) {
    this.curveSecret = random(HASH_BYTES);
    this.pair = kem.generate();
    this.signingKey = new SigningKey(random(HASH_BYTES));
    this.published = {
      share: shareOf(this.curveSecret),
      encapsulationKey: Buffer.from(this.pair.encapsulationKey),
      signingKey: this.signingKey.publicKey,
    };
  }

  /** Undefined if the cell, which must have the right size, is bad in any way. */
  open(cell: Buffer, place: SetupPlace): { keys: LaneKeys; inner: Buffer } | undefined {
    try {
      const kemSecret = this.pair.decapsulate(cell.subarray(HASH_BYTES, LANE_KEY_AT));
      const header = cell.subarray(0, HEADER_BYTES);
      const keys = agreeOnKeys(kemSecret, agree(this.curveSecret, cell), place, header);
      const inner = openSetup(cell, keys, place.offered);
      return inner && { keys, inner };
    } catch (error) {
      if (error instanceof ProtocolError) return undefined;
      throw error;
    }
  }

  /** Once the lanes are built, only signing is left to do. */
  wipeAgreement(): void {
    this.curveSecret.fill(0);
    this.pair.wipe();
  }
}

/** Undefined unless these are the keys that the layer commits to, and it opens. */
export function openSetup(cell: Buffer, keys: LaneKeys, offered: Buffer): Buffer | undefined {
  const isCommitted = cell.subarray(HEADER_BYTES, SEALED_AT).equals(keys.commitment);
  return isCommitted ? unseal(keys.request, 0, offered, cell.subarray(SEALED_AT)) : undefined;
}

/** The key that signs the lane's cells for the mix that this layer is for. */
export function laneKeyIn(cell: Buffer): Buffer {
  return cell.subarray(LANE_KEY_AT, HEADER_BYTES);
}

/** What a member signs once it has found its lane at every mix. */
export function confirmationHash(history: Buffer): Buffer {
  return hashOf('confirm', history);
}

function agreeOnKeys(
  kemSecret: Uint8Array,
  curveSecret: Uint8Array,
  { offered, generation, position }: SetupPlace,
  header: Buffer,
): LaneKeys {
  const context = hashOf('header', offered, Buffer.of(generation, position), header);
  const secret = derive([kemSecret, curveSecret, context], 'secret', HASH_BYTES);
  for (const used of [kemSecret, curveSecret]) used.fill(0);
  return new LaneKeys(secret);
}
