import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import { SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import { MAX_DESCRIPTOR_BYTES } from '#libs/descriptor';

const CASCADES_FIELD = 1;
/** Cascades, statements and certificates together. The longest list of real ones has about half as many. */
const MAX_PARTS = 32_768;

/**
 * Reads a CascadeList from a forwarder, whom anyone may run. Two bytes on the wire can make an object of
 * hundreds, so it is decoded one cascade at a time.
 */
export function decodeCascadeList(bytes: Buffer): SignedCascade[] {
  const cascades: SignedCascade[] = [];
  let parts = 0;
  for (const reader = new BinaryReader(bytes); reader.pos < reader.len;) {
    const [field, type] = reader.tag();
    if (field !== CASCADES_FIELD || type !== WireType.LengthDelimited) {
      reader.skip(type, field);
      continue;
    }
    const descriptor = reader.bytes();
    if (descriptor.length > MAX_DESCRIPTOR_BYTES) throw new RangeError('a descriptor is too large');
    const cascade = SignedCascade.decode(descriptor);
    parts += cascade.statements.reduce((sum, { certificates }) => sum + 1 + certificates.length, 1);
    if (parts > MAX_PARTS) throw new RangeError('the list has too many parts');
    cascades.push(cascade);
  }
  return cascades;
}
