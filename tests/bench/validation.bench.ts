// Every figure is set against a reference that is measured in turns with it, in the same run.
import { execFileSync, fork, spawnSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client, credentials, Server, ServerCredentials } from '@grpc/grpc-js';
import * as api from '#gen/mixcascade/validation/v1/validation';
import { certificatesToPem, unpack } from '#libs/pki/formats';
import { certify, generateKey, issueOperator, issueRoot } from '#libs/pki/issuing';
import { encodeCrl, encodeCrlEntry, signatureWith } from '#libs/pki/issuing/encode';
import { validatePath } from '#libs/pki/path';
import { loadTrustStore } from '#libs/pki/trust';
import { parseCrl } from '#libs/pki/x509';
import { CertValidationClient } from '#libs/validation-client';
import { Cleanup, MAIN, startService } from '../support/processes';
import { median, reportTarget, withSpread } from './report';

const ROUNDS = 5;
/** Until V8 has compiled the hot code. */
const WARM_UP_ROUNDS = 3;
const WARM_UP_CALLS = 10_000;
/** Many short turns, so that a change in the machine's load hits both sides alike. */
const CALL_ROUNDS = 25;
const CALLS = 1000;
const IN_FLIGHT = 32;
const LEAVES = 1000;
const CRL_ENTRIES = 100_000;

const cleanup = new Cleanup();
const same = (bytes) => bytes;
const { path: VALIDATE } = api.ValidationServiceService.validate;
const { validate: definition } = api.ValidationServiceService;
const ratios = (tops, bottoms) => tops.map((top, index) => top / bottoms[index]);

async function timed(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

function makePki(type) {
  const newKey = () =>
    type === 'rsa-2048' ? generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey : generateKey(type);
  const root = issueRoot({ commonName: 'Root', privateKey: newKey() });
  const operator = issueOperator(root, { commonName: 'Operator', privateKey: newKey() });
  const [{ key }] = issueRoot({ commonName: 'Key', privateKey: newKey() }).certificates;
  const folder = cleanup.folder();
  const write = (name, content) => (writeFileSync(join(folder, name), content), join(folder, name));
  let count = 0;
  return {
    operator,
    write,
    rootFile: write('root.crt', certificatesToPem(root.certificates)),
    operatorFile: write('operator.crt', certificatesToPem(operator.certificates)),
    newLeaf: () => certify(operator, 'leaf', key, { commonName: `leaf-${count++}`, hosts: ['a.example'] })[0],
  };
}

async function serve(...trust) {
  const flags = trust.flatMap((path) => ['--trust', path]);
  return (await startService(cleanup, ['cert-validation', '--grpc-listen', '0', ...flags])).listening.grpc;
}

function bindGrpc(server, target, serverCredentials) {
  return new Promise((resolve, reject) => {
    server.bindAsync(target, serverCredentials, (error, port) =>
      error === null ? resolve(port) : reject(error),
    );
  });
}

/** The same transport with nothing on it: no decoding, no work and an empty answer. */
async function serveEmpty() {
  const server = new Server({ 'grpc.enable_channelz': 0 });
  const raw = { ...definition, requestDeserialize: same, responseSerialize: same };
  server.addService({ validate: raw }, { validate: (_call, respond) => respond(null, Buffer.alloc(0)) });
  process.send(await bindGrpc(server, '127.0.0.1:0', ServerCredentials.createInsecure()));
}

function callerOf(address) {
  const client = new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  cleanup.add(() => client.close());
  return (request) =>
    new Promise<Buffer>((resolve, reject) => {
      client.makeUnaryRequest(VALIDATE, same, same, request, (error, answer) =>
        error ? reject(error) : resolve(answer),
      );
    });
}

async function rateOf(call, requests) {
  const queue = requests.values();
  const worker = async () => {
    for (const request of queue) await call(request);
  };
  return (
    (1000 * requests.length) / (await timed(() => Promise.all(Array.from({ length: IN_FLIGHT }, worker))))
  );
}

const requestFor = (pki, leaf) =>
  definition.requestSerialize({
    leaf: leaf.der,
    intermediates: [pki.operator.certificates[0].der],
    options: undefined,
  });

async function requireValid(call, request) {
  const { verdict } = api.ValidateResponse.decode(await call(request));
  if (!verdict.valid) throw new Error(verdict.message);
}

async function startUp() {
  const pki = makePki('ed25519');
  const leaf = pki.write('leaf.crt', certificatesToPem([pki.newLeaf(), ...pki.operator.certificates]));
  const [bare, verify] = [[], []];
  for (let round = 0; round < 3 * ROUNDS; round++) {
    bare.push(await timed(() => spawnSync(process.execPath, ['-e', '0'])));
    verify.push(
      await timed(() =>
        execFileSync(process.execPath, [MAIN, 'cert', 'verify', leaf, '--trust', pki.rootFile]),
      ),
    );
  }
  console.log(`cert verify: ${withSpread(verify)} ms; node -e 0: ${withSpread(bare)} ms`);
  reportTarget(
    'cert verify takes under three times node -e 0 plus 150 ms',
    median(verify) < 3 * median(bare) + 150,
  );
}

async function cached() {
  const pki = makePki('ed25519');
  const child = fork(__filename, ['empty']);
  cleanup.add(() => child.kill());
  const [port] = await once(child, 'message');
  const [callEmpty, callService] = [callerOf(`127.0.0.1:${port}`), callerOf(await serve(pki.rootFile))];
  const requests = Array(CALLS).fill(requestFor(pki, pki.newLeaf()));
  await requireValid(callService, requests[0]);
  for (const call of [callEmpty, callService]) await rateOf(call, Array(WARM_UP_CALLS).fill(requests[0]));
  const [empty, service] = [[], []];
  for (let round = 0; round < CALL_ROUNDS; round++) {
    empty.push(await rateOf(callEmpty, requests));
    service.push(await rateOf(callService, requests));
  }
  const share = ratios(service, empty);
  console.log(
    `cached: ${withSpread(service)} calls/s; empty handler: ${withSpread(empty)}; ratio ${withSpread(share, 2)}`,
  );
  reportTarget("cached validations reach 70% of an empty handler's rate", median(share) >= 0.7);
}

/** Each contender reads the same PEM files from disk. */
async function newLeaves(type) {
  const pki = makePki(type);
  const client = new CertValidationClient(await serve(pki.rootFile), { plaintext: true });
  cleanup.add(() => client.close());
  const store = await loadTrustStore([pki.rootFile]);
  const intermediates = pki.operator.certificates.map(({ der }) => der);
  const flags = ['-no-CApath', '-no-CAstore', '-CAfile', pki.rootFile, '-untrusted', pki.operatorFile];
  const contenders = {
    library: (files) =>
      files.map((file) =>
        validatePath(store, { leaf: unpack(readFileSync(file)).certificates[0], intermediates }),
      ),
    'gRPC batch': (files) =>
      client.validateBatch(files.map((file) => ({ leaf: readFileSync(file), intermediates }))),
  };

  const [reference, rates] = [[], { library: [], 'gRPC batch': [] }];
  const rateOver = async (work) => (1000 * LEAVES) / (await timed(work));
  for (let round = 0; round < WARM_UP_ROUNDS + ROUNDS; round++) {
    const files = Array.from({ length: LEAVES }, (_, index) =>
      pki.write(`${index}.crt`, certificatesToPem([pki.newLeaf()])),
    );
    reference.push(await rateOver(() => execFileSync('openssl', ['verify', ...flags, ...files])));
    for (const [name, validate] of Object.entries(contenders)) {
      const work = async () => {
        if (!(await validate(files)).every(({ valid }) => valid)) throw new Error('a leaf was refused');
      };
      rates[name].push(await rateOver(work));
    }
  }

  console.log(`new ${type} leaves, openssl verify: ${withSpread(reference.slice(WARM_UP_ROUNDS))}/s`);
  for (const [name, all] of Object.entries(rates)) {
    const shares = ratios(all, reference);
    const warm = shares.slice(WARM_UP_ROUNDS);
    console.log(
      `  ${name}: ${withSpread(all.slice(WARM_UP_ROUNDS))}/s; ratio ${withSpread(warm, 2)}; ` +
        `in the first round ${shares[0].toFixed(2)}`,
    );
    reportTarget(`${name}: new ${type} leaves are as fast as one openssl verify`, median(warm) >= 1);
  }
}

async function largeCrl() {
  const pki = makePki('ed25519');
  const [revoked, then] = [pki.newLeaf(), new Date(Date.now() - 60_000)];
  const serials = Array.from(
    { length: CRL_ENTRIES - 1 },
    (_, index) => `01${index.toString(16).padStart(32, '0')}`,
  );
  const fields = {
    issuer: revoked.issuer.encoded.bytes,
    thisUpdate: then,
    nextUpdate: revoked.notAfter,
    entries: [...serials, revoked.serialNumber].map((serial) => encodeCrlEntry(serial, then, 1)),
    extensions: [],
  };
  const crl = encodeCrl(fields, signatureWith(pki.operator.privateKey));
  const parseMs = await timed(() => parseCrl(crl));
  const [callWithout, callWith] = [
    callerOf(await serve(pki.rootFile)),
    callerOf(await serve(pki.rootFile, pki.write('large.crl', crl))),
  ];
  const { verdict } = api.ValidateResponse.decode(await callWith(requestFor(pki, revoked)));
  if (verdict.code !== api.Code.REVOCATION) throw new Error('the CRL had no effect');
  const [without, withCrl] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    const requests = Array.from({ length: LEAVES / 2 }, () => requestFor(pki, pki.newLeaf()));
    without.push(await rateOf(callWithout, requests));
    withCrl.push(await rateOf(callWith, requests));
  }
  const share = ratios(withCrl, without);
  console.log(
    `a CRL of ${CRL_ENTRIES} entries: ${parseMs.toFixed(0)} ms to parse; new leaves in single calls with it: ` +
      `${withSpread(withCrl)}/s; without: ${withSpread(without)}/s; ratio ${withSpread(share, 2)}`,
  );
  reportTarget('the CRL is parsed once: with it, new leaves keep over half their rate', median(share) > 0.5);
}

async function main() {
  const steps = [
    startUp,
    cached,
    ...['ed25519', 'p256', 'rsa-2048'].map((type) => () => newLeaves(type)),
    largeCrl,
  ];
  for (const step of steps) await step().finally(() => cleanup.run());
}

void (process.argv[2] === 'empty' ? serveEmpty() : main());
