import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Kind } from '#gen/mixcascade/infoservice/v1/infoservice';
import { parseDescriptor } from '#libs/descriptor/descriptor-file';
import { Announcer, CascadeDirectory } from '#libs/infoservice-client';
import { formatAddress } from '#libs/net';
import { silentLogger } from '#libs/telemetry';
import { startGrpcServer } from '#services/infoservice/grpc/server';
import { announcementOf, cascadeOf, DirectoryWorld, startRelay } from '../support/directory';
import { TestPki } from '../support/pki';
import { Cleanup, eventually, runCli } from '../support/processes';

const [shared, cleanup] = [new Cleanup(), new Cleanup()];
const log = silentLogger();
let world;
beforeAll(async () => (world = await DirectoryWorld.start(shared)));
afterEach(() => cleanup.run());
afterAll(() => shared.run());

const read = (servers, options = {}) =>
  new CascadeDirectory({
    addresses: servers.map(({ address }) => address),
    trust: world.trust,
    log,
    ...options,
  }).read();
const namesOf = ({ cascades }) => cascades.map(({ cascade }) => cascade.name);

async function serviceWith(...names) {
  const service = await world.infoService(cleanup);
  const listed = names.map((name) => {
    const mixes = world.mixes();
    return { mixes, cascade: cascadeOf(world.pki, mixes, { name }) };
  });
  for (const { mixes, cascade } of listed)
    await service.connection.announce(announcementOf(mixes[0], { cascade: cascade.signed }));
  return { ...service, listed };
}

/** An InfoService with a valid certificate that answers List as it likes. */
async function startLiar(answer) {
  const options = {
    address: { host: '127.0.0.1', port: 0 },
    identity: { current: world.identity },
    maxConnectionAgeMs: 60_000,
    log,
  };
  const list = ({ request }, respond) =>
    respond(null, typeof answer === 'function' ? answer(request) : answer);
  const server = await startGrpcServer({ list }, options);
  cleanup.add(() => server.stop());
  return server;
}

test('a mix is listed at each InfoService, also a late one, until it drains', async () => {
  const [early, late] = [await serviceWith(), await serviceWith()];
  let isUp = false;
  const relay = await startRelay(cleanup, () => (isUp ? late.address : undefined));
  const mixes = world.mixes();
  const cascade = cascadeOf(world.pki, mixes);
  const announcer = new Announcer({
    addresses: [relay.address, early.address],
    identity: { current: mixes[0] },
    trust: world.trust,
    log,
    counters: () => ({ users: 37, cellsMixed: 123_456 }),
  });
  cleanup.add(() => announcer.stop());
  const counts = async ({ connection }) => {
    const lists = await Promise.all(
      ['mixes', 'cascades', 'statuses', 'exit-addresses'].map((kind) => connection.list(kind)),
    );
    return lists.map(({ length }) => length).join();
  };
  const presence = { statement: cascade.signed.statements[0], cascade, exitAddresses: ['2001:db8::1'] };
  announcer.update(presence);
  await eventually(async () => (await counts(early)) === '1,1,1,1');
  isUp = true;
  await eventually(async () => (await counts(late)) === '1,1,1,1');
  expect((await read([late])).cascades).toMatchObject([
    { cascade: { id: cascade.id }, operators: 3, load: { users: 30, cells: 0 } },
  ]);

  const successor = cascadeOf(world.pki, [mixes[0], ...world.mixes(1)], { name: 'Successor' });
  announcer.update({ ...presence, cascade: successor });
  await eventually(async () => namesOf(await read([early])).join() === 'Successor');
  await announcer.stop();
  expect([await counts(early), await counts(late)]).toEqual(['0,0,0,0', '0,0,0,0']);
});

describe('the directory of a client', () => {
  test('joins the answers, hangs up on a silent InfoService, and believes no lying one', async () => {
    const silent = createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1');
    await once(silent, 'listening');
    cleanup.add(() => silent.close());
    const foreign = new TestPki();
    const mixes = [foreign.leaf('mix'), foreign.leaf('mix')];
    const { announcement } = announcementOf(mixes[0], { cascade: cascadeOf(foreign, mixes).signed });
    const liar = await startLiar({
      entries: [{ id: 'a', version: 1, expiresAtMs: 1, announcement }],
      nextPageToken: '',
    });
    const servers = [
      { address: { host: '127.0.0.1', port: silent.address().port } },
      liar,
      await serviceWith('B'),
      await serviceWith('A'),
    ];
    const list = await read(servers);
    expect([namesOf(list), list.whyStale]).toEqual([['A', 'B'], undefined]);
    expect(list.refusals).toEqual([expect.stringContaining('certificate is not valid')]);
    await eventually(async () => (await promisify(silent.getConnections).call(silent)) === 0);
  });

  test('gives up on a list without end', async () => {
    const entries = [{ id: 'a'.repeat(900_000), version: 1, expiresAtMs: 1 }];
    await expect(read([await startLiar({ entries, nextPageToken: 'more' })])).rejects.toThrow('too long');
  });

  test('keeps the cascades when the statuses cannot be read', async () => {
    const entries = await (await serviceWith('A')).connection.list('cascades');
    const flooded = await startLiar(({ kind }) =>
      kind === Kind.CASCADE
        ? { entries, nextPageToken: '' }
        : { entries: [], nextPageToken: 'x'.repeat(90_000) },
    );
    expect((await read([flooded])).cascades).toMatchObject([{ cascade: { name: 'A' }, load: undefined }]);
  });

  test('talks to no InfoService of another class or root, or with a revoked certificate', async () => {
    const revoked = world.pki.leaf('infoservice');
    world.pki.revoke(revoked);
    const cases = [
      [world.pki.leaf('mix'), 'not under a trusted root of the class "infoservice"'],
      [new TestPki().leaf('infoservice'), 'not under a trusted root'],
      [revoked, 'revoked'],
    ];
    for (const [identity, cause] of cases) {
      const service = await world.infoService(cleanup, {}, { identity, wait: false });
      await expect(read([service], { trust: { current: world.pki.store() } })).rejects.toThrow(cause);
    }
  });

  test('keeps the last good list across restarts, and verifies it anew', async () => {
    const service = await serviceWith('Kept', 'Revoked');
    const cacheFile = join(cleanup.folder(), 'new', 'cascades.json');
    const running = new CascadeDirectory({
      addresses: [service.address],
      trust: world.trust,
      log,
      cacheFile,
    });
    await running.read();
    expect(namesOf(await read([await serviceWith()], { cacheFile }))).toEqual([]);
    await service.stop();
    expect(await running.read()).toMatchObject({
      cascades: { length: 2 },
      whyStale: expect.stringContaining('ECONNREFUSED'),
    });
    world.pki.revoke(service.listed[1].mixes[2]);
    expect(namesOf(await read([service], { cacheFile, trust: { current: world.pki.store() } }))).toEqual([
      'Kept',
    ]);
    await expect(read([service])).rejects.toThrow('no InfoService answered');
  });

  test('leaves a cache file alone that is something else', async () => {
    const cacheFile = join(cleanup.folder(), 'notes.txt');
    writeFileSync(cacheFile, 'my notes');
    expect(namesOf(await read([await serviceWith('A')], { cacheFile }))).toEqual(['A']);
    expect(readFileSync(cacheFile, 'utf8')).toBe('my notes');
    const pipe = join(cleanup.folder(), 'pipe');
    execFileSync('mkfifo', [pipe]);
    expect(namesOf(await read([await serviceWith('A')], { cacheFile: pipe }))).toEqual(['A']);
    expect(statSync(pipe).isFIFO()).toBe(true);
  });
});

describe('mixcascade cascades', () => {
  const cascades = ({ address }, args, options = {}) =>
    runCli(
      ['cascades', ...args, '--infoservice', formatAddress(address), '--trust', world.trustFolder],
      options,
    );

  test('prints the table, JSON and a descriptor', async () => {
    const service = await serviceWith('Alpine', 'Baltic');
    const { id, signed } = service.listed[0].cascade;
    const [table, german, json, descriptor, none] = await Promise.all([
      cascades(service, []),
      cascades(service, ['list'], { env: { LC_ALL: 'de_DE.UTF-8' } }),
      cascades(service, ['list', '--json']),
      cascades(service, ['descriptor', '--cascade', ' alpine ']),
      cascades(service, ['--min-operators', '4']),
    ]);
    expect(table.stdout.split('\n')[1]).toMatch(
      new RegExp(`^${id.slice(0, 20)} +timed +\\? +3 +Alpine +Operator \\d+ \\(DE\\) > `),
    );
    expect(german.stdout).toContain('BETREIBER');
    expect(JSON.parse(json.stdout).cascades).toMatchObject([
      { id, strategy: 'timed', operators: 3, status: null },
      { name: 'Baltic' },
    ]);
    expect(parseDescriptor(descriptor.stdout)).toEqual(signed);
    expect(none).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('--min-operators') });
  });

  test('says so when the table comes from the cache file', async () => {
    const service = await serviceWith('Alpine');
    const flags = ['--cache-file', join(cleanup.folder(), 'cache')];
    const { stdout } = await cascades(service, flags);
    await service.stop();
    const stderr = expect.stringMatching(/^mixcascade: using the last good list.*ECONNREFUSED/);
    expect(await cascades(service, flags)).toEqual({ status: 0, stdout, stderr });
  });

  test('names standard input when that is no text', async () => {
    const result = await cascades(await serviceWith(), ['import', '-'], { input: Buffer.of(0xc3, 0x28) });
    expect(result).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('cannot import standard input'),
    });
  });

  test('says so when it is given the web port', async () => {
    const { service } = await serviceWith();
    expect(await cascades({ address: service.addresses.web }, [])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('not its web port'),
    });
  });

  test.each(['json', 'xml'])(
    'exports as %s, and an import is verified like an announcement',
    async (format) => {
      const [source, target] = [await serviceWith('A', 'B'), await serviceWith()];
      const { stdout: text } = await cascades(source, ['export', '--format', format]);
      const [data] = /[\w+/]{500,}=*/.exec(text);
      const forged = Buffer.from(data, 'base64');
      forged[forged.indexOf('timed')] ^= 1;
      const partly = await cascades(target, ['import', '-'], {
        input: text.replace(data, forged.toString('base64')),
      });
      expect(partly).toEqual({
        status: 1,
        stdout: '1 stored, 0 known already, 1 refused\n',
        stderr: expect.stringContaining('altered or forged'),
      });

      const file = join(cleanup.folder(), 'export');
      writeFileSync(file, `\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
      expect(await cascades(target, ['import', file])).toMatchObject({
        status: 0,
        stdout: '1 stored, 1 known already, 0 refused\n',
      });
      expect(await target.versions('cascades')).toEqual(await source.versions('cascades'));
      expect((await cascades(target, ['import', '-'], { input: text.slice(0, -30) })).status).toBe(2);
    },
  );
});
