import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { basename, join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { status } from '@grpc/grpc-js';
import { MixStatement } from '#gen/mixcascade/directory/v1/statement';
import { ListRequest, ListResponse } from '#gen/mixcascade/infoservice/v1/infoservice';
import { signDocument } from '#libs/descriptor';
import { STATEMENT_LABEL } from '#libs/descriptor/cascade';
import { certificatesToPem } from '#libs/pki/formats';
import { issueLeaf } from '#libs/pki/issuing';
import {
  announcementOf,
  cascadeOf,
  DirectoryWorld,
  exitOf,
  idOf,
  inParallel,
  startRelay,
  watchOf,
} from '#tests/support/directory';
import { TestPki, writeIdentity } from '#tests/support/pki';
import { Cleanup, eventually, startService } from '#tests/support/processes';
import { startTcpServer } from '#tests/support/sockets';

const MINUTE = 60_000;
const [shared, cleanup] = [new Cleanup(), new Cleanup()];
let world;
beforeAll(async () => (world = await DirectoryWorld.start(shared)));
afterEach(() => cleanup.run());
afterAll(() => shared.run());

const refusal = (code, cause) => ({ code, message: expect.stringContaining(cause) });

describe('announcements', () => {
  test('whatever is forged, misplaced or out of time is refused with its cause', async () => {
    const { connection } = await world.infoService(cleanup);
    const mixes = world.mixes();
    const [first, second] = mixes;
    const { signed } = cascadeOf(world.pki, mixes);
    const altered = (change) => ({ announcement: { ...exitOf(first).announcement, ...change } });
    const twin = issueLeaf(world.pki.operator('mix'), { commonName: 'twin', privateKey: first.privateKey });
    const forged = signed.statements.with(2, { ...signed.statements[2], signature: Buffer.alloc(64) });
    const cipherSuite = `x${'😀'.repeat(200)}`;
    const oddBody = MixStatement.encode({
      ...MixStatement.decode(signed.statements[0].body),
      cipherSuite,
    }).finish();
    const padding = Array(40_000).fill(Buffer.alloc(0));
    const cases = [
      [announcementOf(first, { mix: signDocument(first, STATEMENT_LABEL, oddBody) }), 'cipher suite'],
      [{}, 'it is missing'],
      [altered({ certificates: padding }), 'too many certificates'],
      [
        announcementOf(first, { mix: { ...signed.statements[0], certificates: padding } }),
        'too many certificates',
      ],
      [altered({ signature: Buffer.alloc(64) }), 'altered or forged'],
      [altered({ body: Buffer.from([0xff]) }), 'not an announcement'],
      [altered({ certificates: twin.certificates.map(({ der }) => der) }), 'names other certificates'],
      [{ announcement: signed.statements[0] }, 'refused'],
      [exitOf(new TestPki().leaf('mix')), 'root'],
      [exitOf(world.identity), 'root'],
      [announcementOf(first, { infoservice: { addresses: [] } }), 'root'],
      [announcementOf(first, {}), 'exactly one subject'],
      [announcementOf(second, { mix: signed.statements[0] }), 'only its own statement'],
      [announcementOf(second, { cascade: signed }), 'only its first mix'],
      [announcementOf(second, { cascade: signed }, { lifetimeMs: 0 }), 'only its first mix'],
      [announcementOf(first, { cascade: { statements: forged } }), 'altered or forged'],
      [announcementOf(first, { cascade: { statements: signed.statements.slice(0, 2) } }), 'position 1 of 3'],
      [announcementOf(first, { exitAddresses: { addresses: ['<b>'] } }), 'IP addresses'],
      [announcementOf(world.identity, { infoservice: { addresses: ['a;b:1'] } }), 'HOST:PORT'],
      [exitOf(first, { lifetimeMs: 16 * MINUTE }), 'may last 900 s'],
      [exitOf(first, { issuedAtMs: Date.now() + 5 * MINUTE }), 'ahead'],
      [exitOf(first, { issuedAtMs: Date.now() - 15 * MINUTE }), 'expired'],
    ];
    for (const [request, cause] of cases) {
      await expect(connection.announce(request)).rejects.toMatchObject(
        refusal(status.INVALID_ARGUMENT, cause),
      );
    }
    for (const kind of ['mixes', 'cascades', 'exit-addresses'])
      expect((await connection.listVersions(kind)).size).toBe(0);
  });

  test('a replay neither brings a withdrawn entry back nor prolongs a live one', async () => {
    const { connection } = await world.infoService(cleanup);
    const [withdrawn, brief] = world.mixes(2);
    const captured = exitOf(withdrawn);
    expect(await connection.announce(captured)).toBe(true);
    expect(await connection.announce(exitOf(withdrawn, { lifetimeMs: 0 }))).toBe(true);
    expect(await connection.announce(captured)).toBe(false);
    expect(await connection.get('exit-addresses', idOf(withdrawn))).toBeUndefined();

    const expiring = exitOf(brief, { lifetimeMs: 500 });
    await eventually(async () => {
      await connection.announce(expiring);
      return (await connection.list('exit-addresses')).length === 0;
    });
  });

  test('an entry ends with its statement', async () => {
    const { connection } = await world.infoService(cleanup);
    const mixes = world.mixes(2);
    const { signed, id, expiresAt } = cascadeOf(world.pki, mixes, { lifetimeMs: MINUTE });
    await connection.announce(announcementOf(mixes[0], { cascade: signed }));
    expect(await connection.get('cascades', id.toUpperCase())).toMatchObject({ id, expiresAtMs: expiresAt });
  });

  test('entries and rates are limited, but replays and a withdrawal do not count', async () => {
    const { connection } = await world.infoService(cleanup, {
      maxEntriesPerOperator: '2',
      maxAnnouncementsPerMinute: '3',
    });
    const operator = world.pki.operator('mix');
    const [a, b, c] = [1, 2, 3].map(() => world.pki.leaf(operator));
    const captured = exitOf(a);
    const replays = await Promise.all(Array.from({ length: 20 }, () => connection.announce(captured)));
    expect(replays.filter(Boolean)).toHaveLength(1);
    for (const mix of [a, a, b, world.pki.leaf('mix')])
      expect(await connection.announce(exitOf(mix))).toBe(true);
    const limited = (cause) => refusal(status.RESOURCE_EXHAUSTED, cause);
    await expect(connection.announce(exitOf(c))).rejects.toMatchObject(limited('for one owner'));
    await expect(connection.announce(exitOf(a))).rejects.toMatchObject(limited('3 times a minute'));
    expect(await connection.announce(exitOf(a, { lifetimeMs: 0 }))).toBe(true);
    await expect(connection.announce(exitOf(a, { lifetimeMs: 0 }))).rejects.toMatchObject(
      limited('a minute'),
    );
  });

  test('while cert-validation is down they are refused as retryable, and reads go on', async () => {
    let target = { host: '127.0.0.1', port: world.certValidation.port };
    const relay = await startRelay(cleanup, () => target);
    const { connection } = await world.infoService(cleanup, { certValidation: relay.text });
    const [reachable, request] = [target, exitOf(world.pki.leaf('mix'))];
    target = undefined;
    relay.cut();
    await expect(connection.announce(request)).rejects.toMatchObject(
      refusal(status.UNAVAILABLE, 'cert-validation'),
    );
    expect(await connection.list('infoservices')).toHaveLength(1);
    target = reachable;
    await eventually(() => connection.announce(request));
  });
});

/** A call made by hand, so that it can be wrong. */
function rawCall(session, method) {
  const headers = { ':method': 'POST', 'content-type': 'application/grpc', te: 'trailers' };
  const stream = session.request({ ...headers, ':path': `/mixcascade.infoservice.v1.InfoService/${method}` });
  const code = new Promise((resolve) => {
    const read = (fields) => 'grpc-status' in fields && resolve(Number(fields['grpc-status']));
    stream
      .on('response', read)
      .on('trailers', read)
      .on('error', () => {});
  });
  return { stream, code };
}

function frame(body, length = body.length) {
  const head = Buffer.alloc(5);
  head.writeUInt32BE(length, 1);
  return Buffer.concat([head, body]);
}

function rawSession({ address }, settings = {}) {
  const session = connectHttp2(`https://localhost:${address.port}`, {
    host: address.host,
    rejectUnauthorized: false,
    settings,
  });
  cleanup.add(() => session.destroy());
  return session.on('error', () => {});
}

describe('gRPC', () => {
  test('lists come in pages, in the order of ids', async () => {
    const service = await world.infoService(cleanup, { maxEntriesPerOperator: '256' });
    const operator = world.pki.operator('mix');
    const mixes = Array.from({ length: 250 }, () => world.pki.leaf(operator));
    const many = { exitAddresses: { addresses: Array(64).fill('2001:db8:1111:2222:3333:4444:5555:6666') } };
    await inParallel(mixes, 16, (mix) => service.connection.announce(announcementOf(mix, many)));
    const ids = mixes.map(idOf).sort();
    expect(Object.keys(await service.versions())).toEqual(ids);
    expect((await watchOf(service.connection)).snapshot.sort()).toEqual(ids);

    const { stream } = rawCall(rawSession(service), 'List');
    stream.end(frame(ListRequest.encode({ kind: 5, pageSize: 2, pageToken: ids[9] }).finish()));
    const page = ListResponse.decode(Buffer.concat(await stream.toArray()).subarray(5));
    expect(page).toMatchObject({ entries: [{ id: ids[10] }, { id: ids[11] }], nextPageToken: ids[11] });
  });

  test('a watch resumes where it left off, and with a snapshot if its token is foreign', async () => {
    const { connection } = await world.infoService(cleanup);
    const [a, b] = world.mixes(2);
    await connection.announce(exitOf(a));
    const first = await watchOf(connection);
    expect(first.snapshot).toEqual([idOf(a)]);
    first.stream.cancel();
    for (const request of [exitOf(b), exitOf(b), exitOf(a, { lifetimeMs: 0 })])
      await connection.announce(request);

    const resumed = await watchOf(connection, 'exit-addresses', first.token);
    await eventually(() => resumed.changes.length === 3);
    expect(resumed.changes.map((line) => line.replace(/ \d+$/, ''))).toEqual([
      `ADDED ${idOf(b)}`,
      `RENEWED ${idOf(b)}`,
      `REMOVED ${idOf(a)}`,
    ]);
    expect(resumed.snapshot).toBeUndefined();
    const foreign = await watchOf(connection, 'mixes', first.token);
    expect(await eventually(() => foreign.snapshot)).toEqual([]);
  });

  test('a connection is sent away at its maximum age', async () => {
    const session = rawSession(await world.infoService(cleanup, { maxConnectionAge: '1s' }));
    const [, , reason] = await once(session, 'goaway');
    expect(String(reason)).toBe('max_age');
  });

  test('oversized, slow and senseless input is cut off', async () => {
    const service = await world.infoService(cleanup);
    const session = rawSession(service);
    const [large, slow, kindless] = ['Announce', 'Announce', 'List'].map((method) =>
      rawCall(session, method),
    );
    large.stream.write(frame(Buffer.alloc(1000), 200_000));
    slow.stream.write(frame(Buffer.alloc(10), 1000));
    kindless.stream.end(frame(Buffer.alloc(0)));
    const silent = connect(service.address)
      .on('error', () => {})
      .resume();
    const closed = new Promise((resolve) => silent.on('close', resolve));
    expect(await Promise.all([large, slow, kindless].map(({ code }) => code))).toEqual([
      status.RESOURCE_EXHAUSTED,
      status.DEADLINE_EXCEEDED,
      status.INVALID_ARGUMENT,
    ]);
    await closed;
    expect(await service.connection.list('infoservices')).toHaveLength(1);
  });

  test('a caller that does not read its answers is cut off', async () => {
    const service = await world.infoService(cleanup);
    const sessions = Array.from({ length: 33 }, () => rawSession(service, { initialWindowSize: 0 }));
    for (const session of sessions) {
      for (let call = 0; call < 32; call++)
        rawCall(session, 'List').stream.end(
          frame(ListRequest.encode(ListRequest.create({ kind: 3 })).finish()),
        );
    }
    await eventually(() => sessions.some(({ destroyed }) => destroyed));
    expect(await service.connection.list('infoservices')).toHaveLength(1);
  });

  test('a renewed certificate is served without a restart', async () => {
    const { address, flags } = await world.infoService(cleanup);
    const renewed = world.pki.leaf('infoservice', {
      commonName: 'renewed',
      privateKey: world.identity.privateKey,
    });
    writeIdentity(world.folder, basename(flags.key, '.key'), renewed);
    await eventually(async () => {
      const socket = connectTls({ ...address, rejectUnauthorized: false });
      await once(socket, 'secureConnect');
      const { subject } = socket.getPeerCertificate();
      socket.destroy();
      return subject.CN === 'renewed';
    });
  });
});

test('cert-validation is called over mutual TLS, and may supply a missing operator', async () => {
  const { pki } = world;
  const [folder, operator] = [cleanup.folder(), pki.operator('mix', { commonName: 'Stored' })];
  const { key, cert } = writeIdentity(folder, 'validation', pki.leaf());
  const trust = pki.writeTrust(join(folder, 'trust'));
  writeFileSync(join(trust, 'mix', 'operator.crt'), certificatesToPem(operator.certificates));
  const tls = ['--key', key, '--cert', cert, '--client-trust', join(trust, 'infoservice')];
  const { listening } = await startService(cleanup, [
    'cert-validation',
    '--trust',
    trust,
    '--grpc-listen',
    '0',
    ...tls,
  ]);
  const service = await world.infoService(cleanup, {
    certValidation: listening.grpc,
    certValidationTrust: trust,
  });

  const { privateKey, certificates } = pki.leaf(operator);
  await service.connection.announce(exitOf({ privateKey, certificates: [certificates[0]] }));
  expect((await service.json('exit-addresses')).exitAddresses).toMatchObject([
    { operator: { id: idOf(operator), name: expect.stringContaining('Stored') } },
  ]);
  const asPem = certificates.map((each) => ({ der: Buffer.from(certificatesToPem([each])) }));
  await expect(
    service.connection.announce(exitOf({ privateKey, certificates: asPem })),
  ).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
});

test('a start that fails names the flag', async () => {
  const { address } = await world.infoService(cleanup);
  const start = (flags) => world.infoService(cleanup, flags);
  await expect(start({ webListen: String(address.port) })).rejects.toThrow(/--web-listen.*in use/);
  await expect(start({ certValidation: 'validation.invalid' })).rejects.toThrow('--allow-plaintext');
  await expect(start({ certValidationTrust: world.trustFolder })).rejects.toThrow('no root without a class');
  await expect(start({ neighbour: 'localhost:1', trust: [] })).rejects.toThrow('--neighbour needs --trust');
});

test('a call whose connection is closed under it is made once more', async () => {
  const { grpc } = (await world.infoService(cleanup)).service.addresses;
  let [connections, closeNext] = [0, false];
  const port = await startTcpServer(cleanup, (caller) => {
    connections++;
    const replica = connect(grpc.port, grpc.host).on('error', () => {});
    cleanup.add(() => replica.destroy());
    replica.pipe(caller);
    caller.on('data', (bytes) => {
      if (closeNext) caller.destroy();
      else replica.write(bytes);
      closeNext = false;
    });
  });
  const connection = world.connect(cleanup, { host: grpc.host, port });
  const before = await connection.list('cascades');
  closeNext = true;
  expect(await connection.list('cascades')).toEqual(before);
  expect(connections).toBe(2);
});
