// The generated code copies a message's records twice on the way out and once on the way in. This does not.
import { BinaryReader, BinaryWriter } from '@bufbuild/protobuf/wire';
import { makeGenericClientConstructor, type MethodDefinition } from '@grpc/grpc-js';
import { type LinkServiceClient, LinkServiceService } from '#gen/mixcascade/link/v1/link';

/** The tags of `records` and `batch_records`, which are the same in both directions. */
const RECORDS_TAG = 0x0a;
const BATCH_RECORDS_TAG = 0x10;

/** What stands before the records in a message that holds nothing else. */
export function messageHead(recordsBytes: number, batchRecords: number): Uint8Array {
  const batch = new BinaryWriter().uint32(BATCH_RECORDS_TAG).uint32(batchRecords);
  return batch.uint32(RECORDS_TAG).uint32(recordsBytes).finish();
}

/** The method then takes a message that is encoded already, and gives records as a view. */
function withoutCopies<Request, Response extends { records: Buffer }>(
  method: MethodDefinition<Request, Response>,
): MethodDefinition<Request, Response> {
  return {
    ...method,
    responseSerialize: (message) => (Buffer.isBuffer(message) ? message : method.responseSerialize(message)),
    responseDeserialize(bytes) {
      const reader = new BinaryReader(bytes);
      if (bytes[0] === BATCH_RECORDS_TAG) reader.skip(reader.tag()[1]);
      const headBytes = reader.pos;
      if (bytes[headBytes] === RECORDS_TAG) {
        reader.tag();
        const recordsBytes = reader.uint32();
        if (reader.pos + recordsBytes === bytes.length) {
          return {
            ...method.responseDeserialize(bytes.subarray(0, headBytes)),
            records: bytes.subarray(reader.pos),
          };
        }
      }
      return method.responseDeserialize(bytes);
    },
  };
}

export const linkService = {
  pullReplies: withoutCopies(LinkServiceService.pullReplies),
  pullRequests: withoutCopies(LinkServiceService.pullRequests),
};

export const LinkClient = makeGenericClientConstructor(
  linkService,
  'LinkService',
) as unknown as typeof LinkServiceClient;
