// A client for version 2, written from docs/protocol.md and the protos alone. It imports nothing from libs or
// services, so it fails when the mixes and the document drift apart. It does not rehearse, renew tokens or
// judge its crowd, which protect only the user.
import * as crypto from 'node:crypto';
import { ml_kem768 } from '@noble/post-quantum/ml-kem.js';
import { ClientControl, MixControl } from '#gen/mixcascade/entry/v1/entry';
import { startCascade } from '../support/cascade';
import {
  concat,
  expectSigned,
  FRAME,
  isZero,
  logIn,
  padded,
  seal,
  sha256,
  uint16,
  unseal,
} from '../support/independent';
import { Cleanup, eventually, freePort } from '../support/processes';
import { echo, startTcpServer } from '../support/sockets';

const TYPE = { open: 1, opened: 2, refused: 3, data: 4, credit: 5, end: 6, reset: 7 };
// Our client takes the top class, and only users of one class share a cohort.
const CLASS = { number: 3, leastSpacingMs: 15, mostParts: 56, largestRequest: 12_288 };
const [REQUEST_CREDIT, REPLY_CREDIT] = [262_144, 1_048_576];
const [MESSAGE_HEAD, PART] = [7, 8 + 1024 + 16];
const [X25519, ED25519] = ['6e', '70'];
const NOTHING = Buffer.alloc(0);

const uint32 = (value) => [...uint16(value >>> 16), ...uint16(value & 0xffff)];
const split = (bytes, size) =>
  Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
    bytes.subarray(at * size, (at + 1) * size),
  );
const expectAscending = (list) =>
  expect(list.slice(1).every((item, before) => Buffer.compare(list[before], item) < 0)).toBe(true);
function expectWithin(value, least, most) {
  expect(value).toBeGreaterThanOrEqual(least);
  expect(value).toBeLessThanOrEqual(most);
}

const der = (prefix, raw) => ({ key: concat(Buffer.from(prefix, 'hex'), raw), format: 'der' as const });
const secretKey = (curve, raw) =>
  crypto.createPrivateKey({ ...der(`302e020100300506032b65${curve}04220420`, raw), type: 'pkcs8' });
const publicKey = (curve, raw) =>
  crypto.createPublicKey({ ...der(`302a300506032b65${curve}032100`, raw), type: 'spki' });
const publicHalf = (key) => crypto.createPublicKey(key).export({ type: 'spki', format: 'der' }).subarray(-32);

const H = (name, ...parts) => sha256(`mixcascade/v2/${name}`, [0], ...parts);
const K = (key, name, bytes) =>
  Buffer.from(crypto.hkdfSync('sha256', key, '', `mixcascade/v2/${name}`, bytes));
const S = (key, name, ...parts) => crypto.sign(null, H(name, ...parts), key);
const E = (key, number, data, text) => seal(key, number, text, data);

function hashOffer(cascadeId, slice, { terms, keys }) {
  const { rateClass, draining, kept, fresh, newcomers, previous, roster } = terms;
  const numbers = [rateClass, Number(draining), kept, Number(fresh), ...uint32(newcomers), previous.length];
  const termsHash = H('terms', cascadeId, uint32(slice), numbers, previous, ...roster);
  const keysHashes = keys.map(({ share, encapsulationKey, signingKey }, index) =>
    H('keys', termsHash, [index + 1], share, encapsulationKey, signingKey),
  );
  return { termsHash, keysHashes, history: H('offer', ...keysHashes) };
}

/** One hop for each mix, first mix first. */
function buildHops(seed, memberKey, generation, keys, history) {
  return keys.map(({ share, encapsulationKey }, index) => {
    const place = [generation, index + 1];
    const [curveSecret, kemRandom, laneSeed] = split(K(concat(seed, memberKey, place), 'setup', 96), 32);
    const [privateKey, laneKey] = [secretKey(X25519, curveSecret), secretKey(ED25519, laneSeed)];
    const { cipherText, sharedSecret } = ml_kem768.encapsulate(encapsulationKey, kemRandom);
    const agreed = crypto.diffieHellman({ privateKey, publicKey: publicKey(X25519, share) });
    const header = concat(publicHalf(privateKey), cipherText, publicHalf(laneKey));
    const secret = K(concat(sharedSecret, agreed, H('header', history, place, header)), 'secret', 32);
    const [requestKey, replyKey, tagKey] = split(K(secret, 'lane', 128), 32);
    return { header, commitment: H('commitment', secret), laneKey, requestKey, replyKey, tagKey };
  });
}

const setupCell = (hops, history) =>
  hops.reduceRight(
    (inner, { header, commitment, requestKey }) =>
      concat(header, commitment, E(requestKey, 0, history, inner)),
    NOTHING,
  );

const requestCell = (hops, round, covered, text) =>
  hops.reduceRight((inner, { requestKey, laneKey }) => {
    const sealed = E(requestKey, round, covered, inner);
    return concat(sealed, S(laneKey, 'cell', uint32(round), covered, sealed));
  }, text);

const step = (history, { requests, spent, spacingMs, requestBytes, body }) =>
  H('step', history, [requests, spent], uint16(spacingMs), requestBytes.flatMap(uint16), body);

const tagOf = ({ tagKey }, number) => E(tagKey, number, NOTHING, Buffer.alloc(8)).subarray(0, 8);

const encodeMessage = ({ type, stream, payload }) =>
  concat([type], uint32(stream), uint16(payload.length), payload);

function decodeMessages(text) {
  const messages = [];
  while (text.length > 0 && text[0] !== 0) {
    const end = MESSAGE_HEAD + text.readUInt16BE(5);
    messages.push({ type: text[0], stream: text.readUInt32BE(1), payload: text.subarray(MESSAGE_HEAD, end) });
    text = text.subarray(end);
  }
  expect(isZero(text)).toBe(true);
  return messages;
}

class Stream {
  credit = REQUEST_CREDIT;
  unsent = NOTHING;
  received = [];
  /** Every message from the last mix but `data` and `credit`. */
  events = [];
  ending = false;

  constructor(readonly send) {}

  get data() {
    return Buffer.concat(this.received);
  }

  get over() {
    return this.events.some(([type]) => type === TYPE.refused || type === TYPE.reset);
  }

  write(bytes) {
    this.unsent = concat(this.unsent, bytes);
    while (this.unsent.length > 0 && this.credit > 0) {
      const payload = this.unsent.subarray(0, Math.min(this.credit, 65_535));
      this.unsent = this.unsent.subarray(payload.length);
      this.credit -= payload.length;
      this.send(TYPE.data, payload);
    }
    if (!this.ending || this.unsent.length > 0) return;
    this.ending = false;
    this.send(TYPE.end, NOTHING);
  }

  end(bytes = NOTHING) {
    this.ending = true;
    this.write(bytes);
  }

  take({ type, payload }) {
    if (type === TYPE.data) {
      this.received.push(payload);
      this.send(TYPE.credit, concat(uint32(payload.length)));
    } else if (type === TYPE.credit) {
      expectWithin((this.credit += payload.readUInt32BE()), 1, REQUEST_CREDIT);
      this.write(NOTHING);
    } else this.events.push([type, ...payload]);
  }
}

/** What outlasts a slice. */
class Lane {
  token = crypto.randomBytes(16);
  streams = [];
  waiting = [];

  open(port) {
    const stream = this.streams.length + 1;
    const send = (type, payload) => this.waiting.push({ type, stream, payload });
    send(TYPE.open, concat(uint16(port), '127.0.0.1'));
    return (this.streams[stream - 1] = new Stream(send));
  }

  pack(round, size) {
    const token = round === 1 ? this.token : NOTHING;
    const messages = [];
    for (let room = size - 2 - token.length - MESSAGE_HEAD; this.waiting.length > 0;) {
      const next = this.waiting[0];
      if (next.payload.length <= room) messages.push(this.waiting.shift());
      else if (next.type === TYPE.data && room > 0) {
        messages.push({ ...next, payload: next.payload.subarray(0, room) });
        next.payload = next.payload.subarray(room);
      } else break;
      room -= MESSAGE_HEAD + messages.at(-1).payload.length;
    }
    const left = this.waiting.reduce((sum, { payload }) => sum + MESSAGE_HEAD + payload.length, 0);
    const text = concat(uint16(Math.min(left, 32_768)), token, ...messages.map(encodeMessage));
    return { messages, text: padded(text, size) };
  }
}

class Member {
  key = crypto.generateKeyPairSync('ed25519').privateKey;
  link;
  slice;
  /** The last slice that has had a broadcast. */
  running;
  /** Replies that no request has covered yet. */
  held = [];
  timer;
  sentAt = 0;
  failure;

  async join(cascade) {
    const login = { protocolVersion: 2, memberKey: publicHalf(this.key), rateClass: CLASS.number };
    this.link = await logIn(cleanup, cascade, login);
    members.add(this);
    this.read().catch((error) => (this.failure = error));
    await this.until(() => this.running);
    return this;
  }

  leave() {
    clearTimeout(this.timer);
    this.link.socket.destroy();
  }

  async until(check) {
    await eventually(() => this.failure ?? check(), 20_000);
    if (this.failure) throw this.failure;
  }

  open(port) {
    return this.running.lanes.at(-1).open(port);
  }

  send(fields) {
    const lockstep = { slice: this.slice.id, cell: NOTHING, confirmation: NOTHING, seed: NOTHING, ...fields };
    this.link.write(FRAME.control, ClientControl.encode({ lockstep }).finish());
    this.sentAt = performance.now();
  }

  async read() {
    for await (const { kind, body } of this.link.frames) {
      expect(kind).toBe(FRAME.control);
      const { lockstep, kick } = MixControl.decode(body);
      expect([kick, lockstep?.end]).toEqual([undefined, undefined]);
      if (lockstep?.offer) this.takeOffer(lockstep.slice, lockstep.offer);
      if (lockstep?.broadcast) this.takeBroadcast(lockstep.slice, lockstep.broadcast);
    }
    throw new Error('The first mix has hung up.');
  }

  takeOffer(id, { terms, keys }) {
    const { mixes } = this.link;
    const memberKey = publicHalf(this.key);
    const { keysHashes, history } = hashOffer(this.link.id, id, { terms, keys });
    mixes.forEach(({ key, statement }, index) => {
      expectSigned(key, 'mixcascade/v2/slice', keysHashes[index], keys[index].signature);
      expect(terms.roster.length).toBeLessThanOrEqual(statement.strategy.parameters.cohort_users);
    });
    expectAscending(terms.roster);
    expect(terms.roster).toContainEqual(memberKey);
    expect(terms.rateClass).toBe(CLASS.number);
    const continues = this.running !== undefined;
    if (continues) expect(terms.previous).toEqual(this.running.history);
    const place = terms.roster.findIndex((key) => key.equals(memberKey));
    expect((terms.newcomers >>> place) & 1).toBe(continues ? 0 : 1);

    clearTimeout(this.timer);
    this.timer = undefined;
    for (const packed of this.slice?.unanswered.reverse() ?? [])
      packed.forEach(({ messages }, generation) => this.slice.lanes[generation].waiting.unshift(...messages));

    const kept = [0, 1, 2, 3, 4, 5, 6, 7].filter((generation) => terms.kept & (1 << generation));
    const lanes = kept.map((generation) => (continues ? this.running.lanes[generation] : new Lane()));
    if (terms.fresh) lanes.push(new Lane());
    const seed = crypto.randomBytes(32);
    const hops = lanes.map((_, generation) => buildHops(seed, memberKey, generation, keys, history));
    const progress = { sent: 1, answered: 0, scheduled: [], unanswered: [], parts: lanes.map(() => 0) };
    this.slice = { id, terms, keys, history, lanes, hops, ...progress };
    this.send({ cell: concat(...hops.map((lane) => setupCell(lane, history))) });
  }

  takeBroadcast(id, broadcast) {
    const { slice } = this;
    const { requests, requestBytes, spacingMs, body } = broadcast;
    const [round, history] = [slice.answered++, step(slice.history, broadcast)];
    const signatures = split(broadcast.signatures, 64);
    slice.keys.forEach(({ signingKey }, index) => {
      const key = publicKey(ED25519, signingKey);
      expect(crypto.verify(null, H('signed', history), key, signatures[index])).toBe(true);
    });
    expect([id, requestBytes.length]).toEqual([slice.id, slice.lanes.length]);
    expect(round).toBeLessThan(slice.sent);
    expect(Math.min(...requestBytes)).toBeGreaterThanOrEqual(64);
    expect(requestBytes.reduce((sum, size) => sum + size)).toBeLessThanOrEqual(CLASS.largestRequest);
    expectWithin(spacingMs, CLASS.leastSpacingMs, 1000);

    slice.history = history;
    slice.unanswered.shift();
    slice.scheduled.push(
      ...Array(requests).fill({ covered: history, covers: round, requestBytes, spacingMs }),
    );
    expectWithin(slice.scheduled.length + slice.unanswered.length, 1, 32);
    if (round === 0) this.checkCommitments(body);
    else {
      expect(body.length).toBeLessThanOrEqual(requests === 0 ? 0 : CLASS.mostParts * PART);
      this.openParts(round, split(body, PART));
    }
    this.running = slice;
    this.pace();
  }

  checkCommitments(body) {
    const { terms, hops, keys } = this.slice;
    const lists = split(body, 32 * terms.roster.length * hops.length).map((list) => split(list, 32));
    expect(lists.length).toBe(keys.length);
    lists.forEach((list, index) => {
      expectAscending(list);
      for (const lane of hops) expect(list).toContainEqual(lane[index].commitment);
    });
  }

  openParts(round, parts) {
    const { slice } = this;
    expectAscending(parts);
    slice.lanes.forEach((lane, generation) => {
      const last = slice.hops[generation].at(-1);
      const texts = [];
      for (;;) {
        const tag = tagOf(last, slice.parts[generation]);
        const part = parts.find((candidate) => tag.equals(candidate.subarray(0, 8)));
        if (!part) break;
        texts.push(unseal(last.replyKey, slice.parts[generation]++, part.subarray(8)));
      }
      const messages = decodeMessages(Buffer.concat(texts));
      expect(messages.length).toBeLessThanOrEqual(4 * texts.length);
      this.held.push(...messages.map((message) => ({ slice, round, lane, message })));
    });
  }

  pace() {
    const [next] = this.slice.scheduled;
    if (this.timer || !next) return;
    this.timer = setTimeout(
      () => this.request(),
      Math.max(0, this.sentAt + next.spacingMs - performance.now()),
    );
  }

  request() {
    const { slice } = this;
    const { covered, covers, requestBytes } = slice.scheduled.shift();
    const round = slice.sent++;
    const packed = slice.lanes.map((lane, generation) => lane.pack(round, requestBytes[generation]));
    slice.unanswered.push(packed);
    this.send({
      cell: concat(...packed.map(({ text }, at) => requestCell(slice.hops[at], round, covered, text))),
      confirmation: round === 1 ? S(this.key, 'confirm', covered) : NOTHING,
    });
    while (this.held.length > 0 && (this.held[0].slice !== slice || this.held[0].round <= covers)) {
      const { lane, message } = this.held.shift();
      const stream = lane.streams[message.stream - 1];
      if (!stream.over) stream.take(message);
    }
    this.timer = undefined;
    this.pace();
  }
}

const cleanup = new Cleanup();
const members = new Set<Member>();
let cascade, echoPort;

beforeAll(async () => {
  cascade = await startCascade(cleanup, { args: ['--strategy', 'lockstep', '--lockstep-slack', '2s'] });
  echoPort = await startTcpServer(cleanup, echo);
});
afterEach(() => {
  for (const member of members) member.leave();
  members.clear();
});
afterAll(() => cleanup.run());

async function expectWhole(member, stream, data) {
  await member.until(() => stream.events.length > 1);
  expect(stream.events).toEqual([[TYPE.opened], [TYPE.end]]);
  expect(stream.data.equals(data)).toBe(true);
}

test('sends and fetches more than the first credit, and ends the stream', async () => {
  const member = await new Member().join(cascade);
  const [upload, download] = [REQUEST_CREDIT, REPLY_CREDIT].map((credit) =>
    crypto.randomBytes(credit + 5000),
  );
  const echoed = member.open(echoPort);
  const fetched = member.open(await startTcpServer(cleanup, (socket) => socket.end(download)));
  echoed.end(upload);
  fetched.end();
  await expectWhole(member, echoed, upload);
  await expectWhole(member, fetched, download);
});

test('is told the cause of a refusal', async () => {
  const member = await new Member().join(cascade);
  const stream = member.open(await freePort());
  await member.until(() => stream.events.length > 0);
  expect(stream.events).toEqual([[TYPE.refused, 3]]);
});

test('keeps a stream going while our client joins and leaves', async () => {
  const member = await new Member().join(cascade);
  const stream = member.open(echoPort);
  const written = [];
  // Data is always under way, so that the ends of slices leave requests unanswered.
  const writer = setInterval(() => {
    written.push(crypto.randomBytes(100));
    stream.write(written.at(-1));
  }, 10);
  cleanup.add(() => clearInterval(writer));
  const flowsWith = async (users) => {
    await member.until(() => member.running.terms.roster.length === users);
    const count = 100 * written.length;
    await member.until(() => stream.data.length > count);
  };

  await flowsWith(1);
  const client = await cascade.connect();
  await flowsWith(2);
  expect(member.running.lanes.length).toBe(2);
  const young = member.open(echoPort);
  young.end(Buffer.from('in the new generation'));
  await expectWhole(member, young, Buffer.from('in the new generation'));
  await client.close();
  await flowsWith(1);

  clearInterval(writer);
  stream.end();
  await expectWhole(member, stream, Buffer.concat(written));
});

test('joins a cohort that has a history and an older generation', async () => {
  const elder = await new Member().join(cascade);
  const old = elder.open(echoPort);
  await elder.until(() => old.events.length > 0);

  const member = await new Member().join(cascade);
  expect(member.running.terms).toMatchObject({ kept: 1, fresh: true, previous: { length: 32 } });
  const [stream, data] = [member.open(echoPort), crypto.randomBytes(5000)];
  stream.end(data);
  old.end(data);
  await expectWhole(member, stream, data);
  await expectWhole(elder, old, data);
});
