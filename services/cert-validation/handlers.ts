import { setImmediate as nextTurn } from 'node:timers/promises';
import { type handleUnaryCall, status, type UntypedServiceImplementation } from '@grpc/grpc-js';
import { Counter, Histogram } from 'prom-client';
import * as api from '#gen/mixcascade/validation/v1/validation';
import { explaining, InputError, messageOf } from '#libs/input';
import { detailsOf, unpackCertificates } from '#libs/pki/formats';
import { checkDocument, requireLabel, type Verdict } from '#libs/pki/path';
import { classNumber, DOCUMENT_CLASSES, LimitError, MAX_INPUT_BYTES, parseCertificate } from '#libs/pki/x509';
import type { ServiceContext } from '#libs/service';
import { type Authority, CallError, judge } from './requests';
import { BATCH_NESTING, decode, DOCUMENT_NESTING, encode, encodeVerdict, VALIDATE_NESTING } from './wire';

const MAX_BATCH = 1000;
const MAX_INSPECTED = 500;
/** A batch lets other calls have their turn this often. */
const TURN_MS = 5;

type Answer = (request: Buffer, call: { readonly cancelled: boolean }) => Buffer | Promise<Buffer>;

export function createHandlers(
  authority: () => Authority,
  { log, metrics }: ServiceContext,
): UntypedServiceImplementation {
  const verdicts = new Counter({
    name: 'mixcascade_cert_validation_verdicts_total',
    help: 'Verdicts given, by code',
    labelNames: ['code'],
    registers: [metrics],
  });
  const durations = new Histogram({
    name: 'mixcascade_cert_validation_call_seconds',
    help: 'The time from a whole request to its answer, by method and gRPC status',
    labelNames: ['method', 'status'],
    buckets: [0.0001, 0.001, 0.01, 0.1, 1, 10],
    registers: [metrics],
  });
  const give = (verdict: Verdict): Buffer => {
    verdicts.inc({ code: verdict.code });
    return encodeVerdict(verdict);
  };

  const answers: Record<keyof api.ValidationServiceService, Answer> = {
    validate: (bytes) => give(judge(decode(api.ValidateRequest, bytes, VALIDATE_NESTING), authority())),

    async validateBatch(bytes, call) {
      const { requests } = decode(api.ValidateBatchRequest, bytes, BATCH_NESTING);
      if (requests.length > MAX_BATCH) throw new LimitError(`a batch holds at most ${MAX_BATCH} requests`);
      const parts: Buffer[] = [];
      let size = 0;
      let turnEnds = performance.now() + TURN_MS;
      for (const [index, request] of requests.entries()) {
        if (performance.now() > turnEnds) turnEnds = await nextTurn().then(() => performance.now() + TURN_MS);
        if (call.cancelled) throw new CallError(status.CANCELLED, 'the call was cancelled');
        const part = give(explaining(`requests[${index}]`, () => judge(request, authority())));
        size += part.length;
        if (size > MAX_INPUT_BYTES)
          throw new LimitError('the answer would be larger than 16 MiB; split the batch');
        parts.push(part);
      }
      return Buffer.concat(parts);
    },

    verifyDocument(bytes) {
      const { document, label, options } = decode(api.VerifyDocumentRequest, bytes, DOCUMENT_NESTING);
      if (document === undefined) throw new InputError('the document is missing');
      requireLabel(label);
      const [leaf = Buffer.alloc(0), ...intermediates] = document.certificates;
      return give(
        checkDocument(judge({ leaf, intermediates, options }, authority()), { ...document, label }),
      );
    },

    inspect(bytes) {
      const request = decode(api.InspectRequest, bytes);
      const { certificates, documentClass } = explaining('certificates', () =>
        unpackCertificates(request.certificates),
      );
      if (certificates.length > MAX_INSPECTED)
        throw new LimitError(`more than ${MAX_INSPECTED} certificates`);
      return encode(api.InspectResponse, {
        certificates: certificates.map((der) => detailsOf(parseCertificate(der))),
        documentClass: api.documentClassFromJSON(classNumber(documentClass)),
      });
    },

    listRoots() {
      const { store } = authority();
      const roots = [undefined, ...DOCUMENT_CLASSES].flatMap((documentClass) =>
        store.roots(documentClass).map((root) => ({
          documentClass: api.documentClassFromJSON(classNumber(documentClass)),
          certificate: detailsOf(root),
        })),
      );
      return encode(api.ListRootsResponse, { roots });
    },
  };

  const refusalOf = (error: unknown): { code: status; details: string } => {
    if (error instanceof CallError) return { code: error.code, details: error.message };
    if (error instanceof LimitError) return { code: status.RESOURCE_EXHAUSTED, details: error.message };
    if (error instanceof InputError) return { code: status.INVALID_ARGUMENT, details: error.message };
    log.error({ cause: messageOf(error) }, 'a call failed');
    return { code: status.INTERNAL, details: "the call failed; see the service's log" };
  };

  const handlerOf =
    (method: string, answer: Answer): handleUnaryCall<Buffer, Buffer> =>
    (call, respond) => {
      const started = performance.now();
      const finish = (refusal: { code: status } | null, response?: Buffer): void => {
        durations.observe(
          { method, status: status[refusal?.code ?? status.OK] },
          (performance.now() - started) / 1000,
        );
        respond(refusal, response);
      };
      new Promise<Buffer>((resolve) => resolve(answer(call.request, call))).then(
        (response) => finish(null, response),
        (error: unknown) => finish(refusalOf(error)),
      );
    };

  return Object.fromEntries(
    Object.entries(answers).map(([method, answer]) => [method, handlerOf(method, answer)]),
  );
}
