// A first mix's entry and relay on a clock of their own, with users and a next mix who do what a script says.
// After each step every table must be within its bound, and in the end all must be empty.
import assert from 'node:assert/strict';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { install } from '@sinonjs/fake-timers';
import { parseIp } from '#libs/net';
import {
  beginRecordFrame,
  controlFrame,
  FairQueue,
  FrameReader,
  hopFromKeys,
  keepAliveFrame,
  linkBefore,
  RecordKind,
  wrapRequest,
} from '#libs/onion';
import { ChannelShares } from '#services/mix/entry/channel-shares';
import { Entry } from '#services/mix/entry/entry';
import { NetworkLimiter } from '#services/mix/entry/network-limiter';
import { Relay } from '#services/mix/relay/relay';

const geometry = linkBefore(1, 3);
const ADDRESSES = ['192.0.2.1', '192.0.2.2', '2001:db8::1', '2001:db8:0:1::1'].map(parseIp);
const CASCADE = { id: 'aa', signed: { statements: [] } };
const MIX_CHANNELS = 10;
const LIMITS = {
  ...{ maxUsers: 5, maxConnectionsPerAddress: 2, maxChannels: 6, channelsPerSecond: 5 },
  ...{
    maxBacklogBytes: 60 * geometry.frameBytes,
    maxBacklogCells: 60,
    idleTimeoutMs: 30_000,
    keepAliveMs: 10_000,
  },
};
/** What the mix reads ahead, and the largest write of a script. */
const MAX_INBOX_BYTES = 256 * 1024 + 64 * geometry.frameBytes;
const MAX_STEPS = 300;

class ScriptedSocket extends Duplex {
  isStalled = false;
  private written = undefined;
  readonly hops = new Map();

  constructor() {
    super({ allowHalfOpen: false });
  }

  _read() {}

  _write(_bytes, _encoding, done) {
    if (this.isStalled) this.written = done;
    else done();
  }

  toggleStall() {
    const { written } = this;
    [this.isStalled, this.written] = [!this.isStalled, undefined];
    written?.();
  }

  feed(bytes) {
    if (!this.destroyed && !this['_readableState'].ended) this.push(bytes);
  }

  send(kind, id) {
    const frame = Buffer.alloc(geometry.frameBytes, 1);
    const cell = beginRecordFrame(frame, 0, geometry, kind, id);
    if (kind === RecordKind.Create) this.hops.set(id, hopFromKeys(new Uint8Array(64)));
    else if (kind === RecordKind.Cell && this.hops.has(id)) wrapRequest(cell, [this.hops.get(id)]);
    this.feed(frame);
  }
}

function startMix(mode, clock) {
  const rounds = mode & 1 ? { roundMs: 50, requestCells: 3, replyCells: 8 } : undefined;
  const [requests, replies, sockets, atNext] = [[], [], [], new Set<number>()];
  const state = { isCongested: false };
  const relay = new Relay({
    ...{ maxChannels: MIX_CHANNELS, laterMixes: 2, openExit: undefined, onEnd() {} },
    requests: { add: (record) => requests.push(record) },
    replies: { add: (record) => replies.push(record) },
    answer: async () => ({ answer: Buffer.alloc(0), keys: new Uint8Array(64) }),
  });
  const turns = new FairQueue(() => (state.isCongested ? 0 : 64 - requests.length), rounds ? 3 : 32);
  const [networks, shares] = [
    new NetworkLimiter(LIMITS),
    new ChannelShares(MIX_CHANNELS, LIMITS.maxChannels),
  ];
  const entry = new Entry({
    ...{ geometry, limits: LIMITS, rounds, relay, turns, shares, onKick() {} },
    bandwidth: { capacity: 20_000, growth: mode & 2 ? 1000 : 0, intervalMs: 100 },
    maxBacklogBytes: 2 * LIMITS.maxBacklogBytes,
  });
  entry.update(CASCADE as never, false, false);

  const connect = (address) => {
    const place = networks.enter(address, performance.now());
    if (typeof place === 'number') return;
    const socket = new ScriptedSocket().once('close', place.hold());
    const login = { protocolVersion: 1, cascadeId: Buffer.from(CASCADE.id, 'hex') };
    const inbox = new FrameReader(geometry, geometry.frameBytes);
    if (place.refusal ?? entry.admit({ address, place, socket, inbox, login })) socket.destroy();
    else sockets.push(socket);
  };
  const endBatch = () => {
    entry.endRound();
    for (const { kind, id } of requests.splice(0)) {
      assert.ok(kind !== RecordKind.Create || !atNext.has(id));
      if (kind === RecordKind.Create) atNext.add(id);
      if (kind === RecordKind.Release) atNext.delete(id);
    }
    entry.deliver(replies.splice(0));
    turns.nextRound();
  };
  const reply = (kind, id) => {
    if (kind === RecordKind.Release) atNext.delete(id);
    relay.reply({ kind, id, cell: Buffer.alloc(geometry.cellBytes - 16) });
  };
  return { relay, turns, networks, shares, entry, sockets, atNext, state, clock, connect, endBatch, reply };
}

const times = (count, step) => Array.from({ length: count }, (_, index) => step(index));

/** Each takes the mix, one of its users' sockets if there is any, and a number below 256. */
export const STEPS = {
  connect: (mix, _, number) => mix.connect(ADDRESSES[number % ADDRESSES.length]),
  create: (_, user, number) => user?.send(RecordKind.Create, number % 8),
  async build(mix, user, number) {
    user?.send(RecordKind.Create, number % 8);
    for (let hello = 0; hello < 2; hello++) {
      await nextTurn();
      const before = new Map([...mix.relay.byNextId].map(([id, { mayReply }]) => [id, mayReply]));
      user?.send(RecordKind.Cell, number % 8);
      await nextTurn();
      mix.endBatch();
      for (const [id, { mayReply }] of mix.relay.byNextId)
        if (mayReply && !before.get(id)) mix.reply(RecordKind.Cell, id);
    }
  },
  cells: (_, user, number) => times(1 + (number >> 3) * 8, () => user?.send(RecordKind.Cell, number % 8)),
  release: (_, user, number) => user?.send(RecordKind.Release, number % 8),
  createMany: (_, user, number) =>
    times(number >> 1, (id) => user?.send(RecordKind.Create, 8 + (number << 8) + id)),
  keepAlives: (_, user, number) => user?.feed(Buffer.alloc(3 * 20 * number, keepAliveFrame())),
  oddBytes: (_, user, number) =>
    user?.feed(number % 4 ? controlFrame(Buffer.alloc(number)) : Buffer.of(number)),
  close: (_, user, number) => (number % 2 ? user?.destroy() : user?.feed(null)),
  stall: (_, user) => user?.toggleStall(),
  replies({ atNext, reply }, _, number) {
    const id = [...atNext][number % atNext.size] ?? 0;
    times(1 + (number >> 2), () => reply(RecordKind.Cell, id));
  },
  releaseFromNext: ({ atNext, reply }, _, number) =>
    reply(RecordKind.Release, [...atNext][number % atNext.size] ?? 0),
  congest: ({ state }, _, number) => (state.isCongested = number % 2 === 1),
  endBatch: ({ endBatch }) => endBatch(),
  wait: ({ clock }, _, number) => clock.tick(number ** 2 / 4),
  trouble({ entry, relay }, _, number) {
    if (number % 4 === 0) relay.endAll();
    else if (number % 4 === 1) entry.kick(({ id }) => id % 8 === (number >> 2) % 8, 12);
    else entry.update(CASCADE, false, true);
  },
};

function checkBounds({ entry, relay, networks, shares, sockets, turns }) {
  const users = [...entry.users.values(), ...entry.leaving];
  assert.ok(users.length <= LIMITS.maxUsers, 'too many users');
  assert.ok(networks['held'].admitted >= users.length, 'a user has no place');
  const isConnected = (socket) => !socket.destroyed && !socket.writableEnded;
  assert.equal(
    entry.users.size,
    sockets.filter(isConnected).length,
    'the crowd is not those who are connected',
  );
  for (const user of users) {
    const neighbours = users.filter(({ network }) => network === user.network);
    assert.ok(neighbours.length <= LIMITS.maxConnectionsPerAddress, 'too many users in one network');
    assert.ok(user.channels.size <= LIMITS.maxChannels, 'too many channels of one user');
    assert.ok(user.inbox.bufferedBytes <= MAX_INBOX_BYTES, 'too much is read ahead');
    assert.ok(user.backlogBytes <= 2 * LIMITS.maxBacklogBytes, 'too much is held');
  }
  const channels = users.reduce((sum, user) => sum + user.channels.size, 0);
  assert.deepEqual([relay.channelCount, shares.taken], [channels, channels], 'a channel has no user');
  assert.ok(channels <= MIX_CHANNELS && relay.byNextId.size <= channels, 'too many channels');
  assert.ok(
    [...turns.waiting.keys()].every((user) => users.includes(user)),
    'a user who has gone has a turn',
  );
}

/** The first byte picks rounds and a bandwidth limit. Each three after it are a step, a user and a number. */
export async function runScript(script: Uint8Array) {
  const clock = install({
    toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'performance'],
  });
  const seen = { builtChannels: 0, leavingUsers: 0 };
  try {
    const mix = startMix(script[0], clock);
    const { entry, relay, networks, shares, sockets, turns, atNext } = mix;
    const steps = Object.values(STEPS);
    for (let at = 1; at + 2 < Math.min(script.length, 3 * MAX_STEPS); at += 3) {
      const open = sockets.filter(({ destroyed }) => !destroyed);
      await steps[script[at] % steps.length](mix, open[script[at + 1] % open.length], script[at + 2]);
      await nextTurn();
      checkBounds(mix as never);
      seen.builtChannels += [...relay['all']].filter(({ answersDue }) => answersDue === 0).length;
      seen.leavingUsers += entry['leaving'].size;
    }

    for (const socket of sockets) socket.destroy();
    await nextTurn();
    clock.tick(65_000);
    mix.endBatch();
    entry.stop();
    const tables = {
      ...{
        users: entry.users,
        leaving: entry['leaving'],
        served: entry['served'],
        present: networks['present'],
      },
      ...{ channels: relay['all'], byNextId: relay['byNextId'], atNext, holdings: shares['holdings'] },
      ...{
        large: shares['large'],
        waiting: turns['waiting'],
        ranks: turns['ranks'],
        rested: turns['servedShare'],
      },
    };
    for (const [name, { size }] of Object.entries(tables)) assert.equal(size, 0, `${name} is not empty`);
    assert.deepEqual([networks['held'].admitted, clock.countTimers()], [0, 0], 'a place or a timer is left');
    return seen;
  } finally {
    clock.uninstall();
  }
}

export function scriptOf(mode, steps) {
  const names = Object.keys(STEPS);
  return Buffer.from([
    mode,
    ...steps.flatMap(([name, user = 0, number = 0]) => [names.indexOf(name), user, number]),
  ]);
}
