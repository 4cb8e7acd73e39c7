import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { XMLValidator } from 'fast-xml-parser';
import { StoredRecord } from '#gen/mixcascade/database/v1/record';
import { StoredForwarder, StoredShare } from '#gen/mixcascade/forwarding/v1/stored';
import { MemoryStore } from '#libs/database/memory';
import { RedisDatabase } from '#libs/database/redis-database';
import { parseChallenge } from '#libs/forwarding';
import { ipRange } from '#libs/net';
import { silentLogger } from '#libs/telemetry';
import { forwarderKind, shareKind } from '#services/forwarder-captcha/entries';
import { Keys } from '#services/forwarder-captcha/keys';
import { webRoutes } from '#services/forwarder-captcha/web/routes';
import { openListings } from '#services/infoservice/listings';
import { createWebHandler } from '#services/infoservice/web/routes';
import { jsonSample, sample, type Target } from '../target';

const { takenAtMs, id, record } = jsonSample('infoservice/redis.json');
const storedCascade = Buffer.from(record, 'base64');
const context = { log: silentLogger(), now: () => takenAtMs };
const listings = openListings(new MemoryStore(context), { maxEntries: 1, maxEntriesPerOperator: 1 });
const keys = new Keys('fuzz');

/** A replica reads the record twice: in the hash of all records, and then as a write in the log. */
async function readFromRedis(kind, stored: Buffer) {
  const log = [{ position: '1', action: 'start' }];
  const redis = {
    run: async () => '1',
    scan: () => [[id, stored]],
    readLog: async () => log,
  };
  const database = new RedisDatabase(kind, { ...context, redis, keyPrefix: 'fuzz', onWritten() {} });
  await database.refresh();
  const loaded = database.list();
  log.push({ position: '2', action: 'put', id, record: stored });
  await database.refresh();
  assert.deepEqual(database.list(), loaded);
  assert.ok(loaded.every(({ expiresAtMs }) => expiresAtMs > takenAtMs));
  return loaded.length > 0;
}

/** Gives the bytes to Node's HTTP parser, and returns the answers that `handle` made of its requests. */
async function answersTo(data: Buffer, handle) {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  Object.assign(socket, { remoteAddress: '10.0.0.1', setTimeout: () => socket }).on('error', () => {});
  const requests = [];
  createServer((request) => requests.push(request)).emit('connection', socket);
  socket.push(data);
  await nextTurn();
  socket.destroy();
  const answers = [];
  for (const request of requests) {
    const answer = { status: 0, headers: {}, body: '' };
    const response = {
      writeHead: (status, headers) => Object.assign(answer, { status, headers }) && response,
      end: (body = '') => (answer.body = body.toString()),
    };
    await handle(request, response);
    const type = answer.headers['content-type'] ?? '';
    assert.ok(answer.status >= 200 && answer.status < 500);
    if (type.includes('json')) JSON.parse(answer.body);
    if (type.includes('xml')) assert.equal(XMLValidator.validate(answer.body), true);
    if (type.includes('html')) assert.match(answer.headers['content-language'], /^(en|de)$/);
    answers.push(answer);
  }
  return answers;
}

const get = (target: string, ...headers: string[]) =>
  [`GET ${target} HTTP/1.1`, 'Host: a', ...headers, '', ''].join('\r\n');
const isServed = (answers) => answers.some(({ status }) => status === 200);

const infoServiceRoutes = createWebHandler({ listings, isLoaded: () => true, publicAddresses: [] });
const challenge = parseChallenge(sample('challenge-1.json').toString());
const captchaRoutes = webRoutes({
  trustedProxies: [ipRange.parse('10.0.0.0/8')],
  mailAddress: undefined,
  challenges: { forAddress: async () => challenge },
  attend: async (_call, _via, work) => work(),
});

export const targets: Record<string, Target> = {
  'redis-listings': {
    seeds: () => [storedCascade],
    refusals: [],
    run: (data) => readFromRedis(listings.cascades.kind, data),
  },
  // The first byte picks the kind. The rest is sealed, so that it reaches the code behind the seal.
  'redis-forwarders': {
    seeds: () =>
      [StoredForwarder, StoredShare].map((type, index) => {
        const entry = type.create({ id: 'a', expiresAtMs: takenAtMs + 1, addresses: [{}], marks: ['b'] });
        return Buffer.concat([Buffer.of(index), type.encode(entry).finish()]);
      }),
    refusals: [],
    run(data) {
      const stored = {
        formatVersion: 1,
        entry: keys.seal(data.subarray(1)),
        rememberedUntilMs: takenAtMs + 1,
      };
      const kind = data[0] % 2 === 0 ? forwarderKind(keys) : shareKind(keys);
      return readFromRedis(kind, Buffer.from(StoredRecord.encode(stored).finish()));
    },
  },
  'infoservice-web': {
    seeds: () => [
      get('/?lang=de', 'Accept-Language: en;q=0.5, de'),
      get('/v1/cascades', 'Accept: application/json;q=0.5, application/xml', 'If-None-Match: "a"'),
      get(`/v1/cascades/${id}`),
    ],
    refusals: [],
    async run(data) {
      await listings.cascades.update(listings.cascades.kind.decode(StoredRecord.decode(storedCascade).entry));
      return isServed(await answersTo(data, infoServiceRoutes));
    },
  },
  'captcha-web': {
    seeds: () => [
      get('/?lang=de', 'Accept-Language: en;q=0.5, de', 'X-Forwarded-For: 192.0.2.1'),
      ...['text/plain', 'application/x-protobuf', '*/*'].map((type) =>
        get('/v1/challenge', `Accept: ${type}`),
      ),
    ],
    refusals: [],
    run: async (data) => isServed(await answersTo(data, captchaRoutes)),
  },
};
