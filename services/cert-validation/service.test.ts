import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { Client, credentials, status } from '@grpc/grpc-js';
import { service as healthService } from 'grpc-health-check';
import * as api from '#gen/mixcascade/validation/v1/validation';
import { parseAddress } from '#libs/net';
import { certificatesToPem, crlToPem, writeCertPathXml } from '#libs/pki/formats';
import { issueCrl } from '#libs/pki/issuing';
import { CODES } from '#libs/pki/path';
import { classNumber, DOCUMENT_CLASSES, signBytes } from '#libs/pki/x509';
import { CertValidationClient } from '#libs/validation-client';
import { TestPki, writeIdentity } from '#tests/support/pki';
import { Cleanup, eventually, runCli, startService } from '#tests/support/processes';

const cleanup = new Cleanup();
afterAll(() => cleanup.run());

const MIX = { documentClass: api.DocumentClass.MIX };
const METHODS = '/mixcascade.validation.v1.ValidationService';
const pem = (identity) => Buffer.from(certificatesToPem(identity.certificates));

async function serve(pki, ...flags) {
  const trust = pki.writeTrust(cleanup.folder());
  const args = ['cert-validation', '--trust', trust, '--grpc-listen', '0', '--health-listen', '0', ...flags];
  const service = await startService(cleanup, args);
  const metrics = async () => (await fetch(`http://${service.listening.health}/metrics`)).text();
  return { service, trust, address: service.listening.grpc, metrics };
}

function clientOf(address, options: object = { plaintext: true }) {
  const client = new CertValidationClient(address, options);
  cleanup.add(() => client.close());
  return client;
}

function rawCall(address, path, request, serialize = (bytes) => bytes, deserialize = (bytes) => bytes) {
  const client = new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  return new Promise((resolve, reject) => {
    client.makeUnaryRequest(path, serialize, deserialize, request, (error, response) =>
      error ? reject(error) : resolve(response),
    );
  }).finally(() => client.close());
}

/** Opens a call that announces a message of the given length and sends none of it. */
function beginCall(session, length) {
  const headers = { ':method': 'POST', ':path': `${METHODS}/Validate`, 'content-type': 'application/grpc' };
  const stream = session.request(headers).on('error', () => {});
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(length, 1);
  stream.write(prefix);
  return stream;
}

function sessionWith(address) {
  const session = connectHttp2(`http://${address}`, { maxSessionMemory: 1000 }).on('error', () => {});
  cleanup.add(() => session.destroy());
  return session;
}

const closing = (socket) => new Promise((resolve) => socket.on('error', () => {}).once('close', resolve));

test("the API's numbers are the library's", () => {
  expect(api.Code).toMatchObject(CODES);
  for (const name of DOCUMENT_CLASSES) expect(api.DocumentClass[name.toUpperCase()]).toBe(classNumber(name));
});

describe('without TLS', () => {
  const pki = new TestPki();
  const operator = pki.operator('mix');
  const mix = pki.leaf(operator, { commonName: 'mix-1' });
  const [leaf, issuer] = mix.certificates.map(({ der }) => der);
  let running, client;
  beforeAll(async () => {
    running = await serve(pki);
    client = clientOf(running.address);
  });

  test('a valid path comes back whole', async () => {
    const verdict = await client.validate({ leaf, intermediates: [issuer], options: MIX });
    expect(verdict).toMatchObject({
      valid: true,
      code: api.Code.NONE,
      position: 0,
      graceUsed: false,
    });
    expect(verdict.path.map(({ fingerprint }) => fingerprint)).toEqual(
      [...mix.certificates, ...pki.root('mix').certificates].map(({ fingerprint }) =>
        fingerprint.toString('hex'),
      ),
    );
    expect(verdict.path[0]).toMatchObject({
      subject: 'CN=mix-1,O=Operator 1,C=DE',
      issuer: 'CN=Operator 1,O=Operator 1,C=DE',
      notBefore: mix.certificates[0].notBefore,
      notAfter: mix.certificates[0].notAfter,
    });
  });

  test('each option has its effect, and each fault is an answer', async () => {
    const crl = Buffer.from(crlToPem(issueCrl(operator, { revoke: [mix.certificates[0]] })));
    const late = new Date(mix.certificates[0].notAfter.getTime() + 86_400_000);
    const cases = [
      [{ documentClass: api.DocumentClass.INFOSERVICE }, 'NO_TRUSTED_ROOT'],
      [{ at: late }, 'VALIDITY'],
      [{ at: late, allowGrace: true }, 'NONE'],
      [{ crls: [crl] }, 'REVOCATION'],
      [{ crls: [crl], revocation: api.RevocationMode.OFF }, 'NONE'],
      [{ revocation: api.RevocationMode.REQUIRE }, 'REVOCATION_UNKNOWN'],
      [{ requireExplicitPolicy: true }, 'POLICY'],
      [{ extendedKeyUsage: 'codeSigning' }, 'EXTENDED_KEY_USAGE'],
      [{ host: 'example.org' }, 'NAME_MISMATCH'],
      [{ host: 'LOCALHOST', extendedKeyUsage: 'server-auth' }, 'NONE'],
      [{ crls: [leaf] }, 'MALFORMED'],
    ] as const;
    const verdicts = await client.validateBatch(
      cases.map(([options]) => ({ leaf: pem(mix), options: { ...MIX, ...options } })),
    );
    expect(verdicts.map(({ code, valid }) => [api.Code[code], valid])).toEqual(
      cases.map(([, code]) => [code, code === 'NONE']),
    );
    expect(verdicts[0].position).toBe(1);
    expect(verdicts[2].graceUsed).toBe(true);
    expect(await running.metrics()).toContain('mixcascade_cert_validation_verdicts_total{code="POLICY"} 1');
  });

  test('XML is read, but does not choose its own roots', async () => {
    const xml = Buffer.from(writeCertPathXml(mix.certificates, 'mix'));
    expect((await client.validate({ leaf: xml, options: MIX })).valid).toBe(true);
    expect((await client.validate({ leaf: xml })).message).toMatch(/is a root of class mix/);
    expect((await client.inspect(xml)).documentClass).toBe(api.DocumentClass.MIX);
  });

  test('a signed document is bound to its body and label', async () => {
    const body = Buffer.from('hello');
    const document = { body, signature: signBytes(mix.privateKey, 'a', body), certificates: [leaf, issuer] };
    const codeOf = async (changes, label = 'a') =>
      api.Code[
        (await client.verifyDocument({ document: { ...document, ...changes }, label, options: MIX })).code
      ];
    expect(await codeOf({})).toBe('NONE');
    expect(await codeOf({}, 'b')).toBe('DOCUMENT_SIGNATURE');
    expect(await codeOf({ body: Buffer.from('hallo') })).toBe('DOCUMENT_SIGNATURE');
    expect(await codeOf({ certificates: [leaf] })).toBe('NO_TRUSTED_ROOT');
    expect(await codeOf({ certificates: [] })).toBe('MALFORMED');
    await expect(codeOf({}, '')).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
  });

  test('it inspects certificates and lists its roots', async () => {
    expect((await client.inspect(pem(mix))).certificates).toMatchObject([
      {
        ca: false,
        hosts: ['localhost', '127.0.0.1', '::1'],
        extendedKeyUsages: ['serverAuth', 'clientAuth'],
      },
      { ca: true, pathLength: 0, keyUsages: ['keyCertSign', 'cRLSign'], keyAlgorithm: 'Ed25519' },
    ]);
    await expect(client.inspect(Buffer.from('nonsense!'))).rejects.toMatchObject({
      code: status.INVALID_ARGUMENT,
    });
    expect(await client.listRoots()).toMatchObject([
      { documentClass: api.DocumentClass.MIX, certificate: { pem: pem(pki.root('mix')).toString() } },
      { documentClass: api.DocumentClass.INFOSERVICE },
    ]);
  });

  test('it reports its health', async () => {
    const { path, requestSerialize, responseDeserialize } = healthService.Check;
    const request = { service: METHODS.slice(1) };
    expect(await rawCall(running.address, path, request, requestSerialize, responseDeserialize)).toEqual({
      status: 'SERVING',
    });
  });

  test('reflection lists the service', async () => {
    const listServices = Buffer.of(0x3a, 0);
    const path = '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo';
    expect(String(await rawCall(running.address, path, listServices))).toContain(METHODS.slice(1));
  });

  test.each([
    [{ policies: ['one'] }, status.INVALID_ARGUMENT],
    [{ host: 'a b' }, status.INVALID_ARGUMENT],
    [{ documentClass: 9 }, status.INVALID_ARGUMENT],
    [{ revocation: 9 }, status.INVALID_ARGUMENT],
    [{ roots: [Buffer.of(1)] }, status.PERMISSION_DENIED],
  ])('the options %j are refused', async (options, code) => {
    await expect(client.validate({ leaf, options })).rejects.toMatchObject({ code });
  });

  test('oversized input is refused, and the service goes on', async () => {
    const tooMany = await client.validate({ leaf, intermediates: Array(101).fill(issuer) });
    expect(tooMany).toMatchObject({ code: api.Code.LIMIT_EXCEEDED, message: expect.stringMatching(/100/) });
    const exhausted = { code: status.RESOURCE_EXHAUSTED };
    await expect(client.validateBatch(Array(1001).fill({}))).rejects.toMatchObject(exhausted);
    const emptyFields = Buffer.alloc(2_000_000, Buffer.of(0x12, 0));
    await expect(rawCall(running.address, `${METHODS}/Validate`, emptyFields)).rejects.toMatchObject(
      exhausted,
    );
    await expect(rawCall(running.address, `${METHODS}/Validate`, Buffer.of(0x0a, 9))).rejects.toMatchObject({
      code: status.INVALID_ARGUMENT,
    });
    const [headers] = await once(beginCall(sessionWith(running.address), 16 * 1024 * 1024 + 1), 'response');
    expect(headers['grpc-status']).toBe(String(status.RESOURCE_EXHAUSTED));
    expect((await client.validate({ leaf: pem(mix), options: MIX })).valid).toBe(true);
  });

  test('a connection that holds too many unfinished requests is cut off', async () => {
    const session = sessionWith(running.address);
    const part = Buffer.alloc(15 * 1024 * 1024);
    const streams = Array.from({ length: 10 }, () => beginCall(session, part.length + 1));
    const answered = jest.fn();
    for (const stream of streams) stream.on('response', answered).write(part);
    await Promise.all(streams.map(closing));
    expect(answered).not.toHaveBeenCalled();
    expect((await client.validate({ leaf: pem(mix), options: MIX })).valid).toBe(true);
  });

  test('a broken store is named and kept out; a CRL then ends a cached verdict', async () => {
    const request = { leaf: pem(mix), options: MIX };
    writeFileSync(join(running.trust, 'broken.crl'), '-----BEGIN X509 CRL-----\nMIIB');
    await eventually(() => running.service.logs().some(({ cause }) => cause?.includes('broken.crl')));
    expect(await running.metrics()).toContain('reload_failing{setting="trust"} 1');
    expect((await client.validate(request)).valid).toBe(true);
    rmSync(join(running.trust, 'broken.crl'));
    pki.revoke(mix);
    pki.writeTrust(running.trust);
    await eventually(async () => (await client.validate(request)).code === api.Code.REVOCATION);
    expect(await running.metrics()).toContain('reload_failing{setting="trust"} 0');
  });

  test('it stops cleanly with a client connected', async () => {
    expect(await running.service.stop()).toBe(0);
  });
});

test("roots in a request replace the store's, but its CRLs still count", async () => {
  const [own, other] = [new TestPki(), new TestPki()];
  const [good, revoked, foreign] = [own.leaf('mix'), own.leaf('mix'), other.leaf('mix')];
  own.revoke(revoked);
  const client = clientOf((await serve(own, '--allow-request-roots')).address);
  const under = (pki, identity) => ({
    leaf: pem(identity),
    options: { ...MIX, roots: [pem(pki.root('mix'))] },
  });
  const verdicts = await client.validateBatch([
    under(other, foreign),
    { leaf: pem(foreign), options: MIX },
    under(other, good),
    under(own, revoked),
  ]);
  expect(verdicts.map(({ code }) => api.Code[code])).toEqual([
    'NONE',
    'NO_TRUSTED_ROOT',
    'NO_TRUSTED_ROOT',
    'REVOCATION',
  ]);
});

test('a slow request and a silent connection are cut off', async () => {
  const { address } = await serve(new TestPki(), '--request-timeout', '1s');
  const silent = closing(connect(parseAddress(address)).resume());
  const [headers] = await once(beginCall(sessionWith(address), 100), 'response');
  expect(headers['grpc-status']).toBe(String(status.DEADLINE_EXCEEDED));
  await silent;
});

describe('with TLS', () => {
  const pki = new TestPki();
  const operator = pki.operator();
  const unavailable = { code: status.UNAVAILABLE };

  async function serveTls(identity, ...flags) {
    const folder = cleanup.folder();
    const { key, cert } = writeIdentity(folder, 'tls', identity);
    return { folder, ...(await serve(pki, '--key', key, '--cert', cert, ...flags)) };
  }

  test('the client checks root, host and revocation, and a renewal needs no restart', async () => {
    const { address, folder } = await serveTls(pki.leaf(operator, { hosts: ['elsewhere.example'] }));
    const trust = { current: pki.store() };
    const client = clientOf(address, { trust });
    await expect(client.listRoots()).rejects.toThrow(/is not for 127.0.0.1/);

    const renewed = pki.leaf(operator);
    writeIdentity(folder, 'tls', renewed);
    expect(await eventually(() => client.listRoots())).toHaveLength(3);
    await expect(clientOf(address).listRoots()).rejects.toMatchObject(unavailable);
    const stranger = new TestPki();
    stranger.root();
    await expect(clientOf(address, { trust: stranger.store() }).listRoots()).rejects.toMatchObject(
      unavailable,
    );

    pki.revoke(renewed);
    trust.current = pki.store();
    await expect(client.listRoots()).rejects.toThrow(/revoked/);
  });

  test('mutual TLS admits only valid callers, and drops one that is revoked', async () => {
    const callers = new TestPki();
    const identity = callers.leaf();
    const clientTrust = callers.writeTrust(cleanup.folder());
    const { address, metrics } = await serveTls(pki.leaf(operator), '--client-trust', clientTrust);
    const callAs = (caller) => clientOf(address, { trust: pki.store(), identity: caller });
    for (const caller of [undefined, pki.leaf(operator), callers.leaf('mix')]) {
      await expect(callAs(caller).listRoots()).rejects.toMatchObject(unavailable);
    }
    const client = callAs(identity);
    expect(await client.listRoots()).toHaveLength(3);
    callers.revoke(identity);
    expect(await metrics()).toContain('reload_failing{setting="client-trust"} 0');
    callers.writeTrust(clientTrust);
    await eventually(async () => (await metrics()).includes('refused_callers_total{code="REVOCATION"}'));
    await expect(client.listRoots()).rejects.toMatchObject(unavailable);
  });

  test("a caller's chain is judged whole, even if Node trusts its root too", async () => {
    const trust = pki.writeTrust(cleanup.folder());
    const { key, cert } = writeIdentity(cleanup.folder(), 'tls', pki.leaf(operator));
    const flags = [
      '--trust',
      trust,
      '--client-trust',
      trust,
      '--key',
      key,
      '--cert',
      cert,
      '--grpc-listen',
      '0',
    ];
    const env = { NODE_EXTRA_CA_CERTS: join(trust, 'root.crt') };
    const { listening } = await startService(cleanup, ['cert-validation', ...flags], { env });
    const client = clientOf(listening.grpc, { trust: pki.store(), identity: pki.leaf(operator) });
    expect(await client.listRoots()).toHaveLength(3);
  });

  test('peers that fall silent before or after the handshake are cut off', async () => {
    const address = parseAddress((await serveTls(pki.leaf(operator), '--request-timeout', '1s')).address);
    const ca = pem(pki.root());
    const sockets = [connect(address), connectTls({ ...address, ca, ALPNProtocols: ['h2'] })];
    await Promise.all(sockets.map((socket) => closing(socket.resume())));
    expect(sockets[1]).toMatchObject({ authorized: true });
  });
});

test.each([
  [['--grpc-listen', '0.0.0.0:0'], /--allow-plaintext/],
  [['--key', 'a.key'], /--key and --cert go together/],
  [['--client-trust', 'a'], /needs --key/],
  [['--trust', 'missing'], /--trust: cannot read missing/],
])('it does not start with %j', async (flags, message) => {
  const trust = new TestPki().writeTrust(cleanup.folder());
  const { status: exit, stderr } = await runCli(['cert-validation', '--trust', trust, ...flags]);
  expect([exit, stderr]).toEqual([2, expect.stringMatching(message)]);
});
