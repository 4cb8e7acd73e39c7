// The service takes and gives bytes, so that it can look at a request before decoding it, and encode a
// cached verdict only once.
import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { type ServiceDefinition, status } from '@grpc/grpc-js';
import * as api from '#gen/mixcascade/validation/v1/validation';
import { summaryOf } from '#libs/pki/formats';
import { CODES, type Verdict } from '#libs/pki/path';
import { type Certificate, isCa } from '#libs/pki/x509';
import { CallError } from './requests';

const same = (bytes: Buffer): Buffer => bytes;

export const SERVICE_NAME = 'mixcascade.validation.v1.ValidationService';

export const rawService: ServiceDefinition = Object.fromEntries(
  Object.entries(api.ValidationServiceService).map(([name, method]) => [
    name,
    { ...method, requestDeserialize: same, responseSerialize: same },
  ]),
);

/** The numbers of a message's fields that are messages with lists in them. */
export interface Nesting {
  readonly [field: number]: Nesting | undefined;
}

export const VALIDATE_NESTING: Nesting = { 3: {} };
export const BATCH_NESTING: Nesting = { 1: VALIDATE_NESTING };
export const DOCUMENT_NESTING: Nesting = { 1: {}, 3: {} };

/** Two bytes on the wire can make an object of a hundred, so 16 MiB of empty fields must not be decoded. */
const MAX_FIELDS = 200_000;

export function decode<T>(type: api.MessageFns<T>, bytes: Buffer, nesting: Nesting = {}): T {
  try {
    if (bytes.length <= 2 * MAX_FIELDS || countFields(bytes, nesting) <= MAX_FIELDS)
      return type.decode(bytes);
  } catch {
    throw new CallError(status.INVALID_ARGUMENT, 'the request is not a well-formed message');
  }
  throw new CallError(status.RESOURCE_EXHAUSTED, `the request has more than ${MAX_FIELDS} fields`);
}

function countFields(bytes: Uint8Array, nesting: Nesting): number {
  const reader = new BinaryReader(bytes);
  let count = 0;
  while (reader.pos < reader.len && count++ <= MAX_FIELDS) {
    const [field, type] = reader.tag();
    const inner = type === WireType.LengthDelimited ? nesting[field] : undefined;
    if (inner === undefined) reader.skip(type, field);
    else count += countFields(reader.bytes(), inner);
  }
  return count;
}

export function encode<T>(type: api.MessageFns<T>, message: T): Buffer {
  return Buffer.from(type.encode(message).finish());
}

/** Field 1 of a response holds a verdict, and field 5 of a verdict a certificate. */
const [VERDICT_FIELD, PATH_FIELD] = [1, 5];

const verdicts = new WeakMap<Verdict, Buffer>();
const summaries = new WeakMap<Certificate, Uint8Array>();

/** A whole ValidateResponse or VerifyDocumentResponse. Several in a row are a ValidateBatchResponse. */
export function encodeVerdict(verdict: Verdict): Buffer {
  const known = verdicts.get(verdict);
  if (known !== undefined) return known;
  const { valid, position = 0, message, graceUsed } = verdict;
  const code = api.codeFromJSON(CODES[verdict.code]);
  const writer = new BinaryWriter().tag(VERDICT_FIELD, WireType.LengthDelimited).fork();
  api.Verdict.encode({ valid, code, position, message, graceUsed, path: [] }, writer);
  for (const certificate of verdict.path)
    writer.tag(PATH_FIELD, WireType.LengthDelimited).bytes(encodeSummary(certificate));
  const { buffer, byteOffset, length } = writer.join().finish();
  const bytes = Buffer.from(buffer, byteOffset, length);
  verdicts.set(verdict, bytes);
  return bytes;
}

function encodeSummary(certificate: Certificate): Uint8Array {
  const bytes = summaries.get(certificate) ?? api.CertificateSummary.encode(summaryOf(certificate)).finish();
  if (isCa(certificate)) summaries.set(certificate, bytes);
  return bytes;
}
