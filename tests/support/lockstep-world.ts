// A whole lockstep cascade in one process, on a clock of its own: the real cores, and wires for a test.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { MemberMessage, SliceMessage } from '#gen/mixcascade/lockstep/v1/lockstep';
import { isSigned, SigningKey } from '#libs/lockstep';
import { portableKem } from '#libs/onion';
import { Member } from '#services/client/lockstep/member';
import { Cohort } from '#services/mix/lockstep/entry/cohort';
import { Punctuality } from '#services/mix/lockstep/entry/punctuality';
import { Broadcaster } from '#services/mix/lockstep/exit/broadcaster';
import { SliceTable } from '#services/mix/lockstep/slice-table';
import { seededBytes, seededRandom } from './seeded';

const CHECK_MS = 50;

/**
 * Wires are named `up N` and `down N` for user N, and `to N` and `from N` for mix N's link to the one before.
 * `delayOf(wire)` gives a message's time on one, and `meddle(wire, message)` what arrives in its place.
 * `onConnect(stream, host)` stands for the destinations.
 */
export class LockstepWorld {
  now = 0;
  readonly users = [];
  readonly ends = [];
  readonly mixes: SliceTable[];
  readonly broadcaster: Broadcaster;
  readonly cohort;
  readonly cascade;
  delayOf: (wire: string) => number = () => 2;
  meddle = (_wire, message) => message;
  /** Hears what the last mix has opened, before it acts on it. */
  atExit: (message, slice) => void = () => {};
  onConnect = (stream, host) => void (host === 'echo' && stream.pipe(stream));
  private events = [];
  private readonly lastArrival = new Map();
  private checkAt = 0;
  private sliceIds = 0;

  constructor(
    private readonly seed = 'world',
    { length = 3, slackMs = 100, sliceLifeMs = 300_000, rateClass = 3 } = {},
  ) {
    const identities = Array.from(
      { length },
      (_, at) => new SigningKey(seededBytes(`${seed} identity ${at}`)(32)),
    );
    const limits = { users: 16, topClass: 3 };
    const verifiers = identities.map(
      (key) => (bytes, signature) => isSigned(key.publicKey, bytes, signature),
    );
    this.cascade = { id: Buffer.alloc(32, 1), limits, verifiers };
    this.mixes = identities.map((identity, at) => this.createMix(identity, at + 1, length));
    for (const mix of this.mixes) mix.restart(this.cascade);
    this.broadcaster = new Broadcaster({
      random: seededRandom(`${seed} exit`),
      reply: (message) => this.mixes.at(-1).fromNext(this.meddle(`from ${length + 1}`, message), this.now),
      connect: (stream, host) => {
        stream.begin({ type: 'opened' });
        this.onConnect(stream, host);
        return true;
      },
    });
    this.cohort = new Cohort({
      ...{ rateClass, slackMs, sliceLifeMs },
      newSliceId: () => ++this.sliceIds,
      toMix: (message) => this.mixes[0].fromPrevious(this.meddle('to 1', message), this.now),
      toMembers: (users, message) => users.forEach((user) => this.tell(user, message)),
      sendAway: (user, reason, isOffence) => this.close(Object.assign(user, { reason, isOffence })),
    });
  }

  join({ minUsers = 1 } = {}) {
    const number = this.users.length;
    const random = seededBytes(`${this.seed} user ${number}`);
    const [memberKey, { rateClass }] = [new SigningKey(random(32)), this.cohort.options];
    const member = new Member({ cascade: this.cascade, memberKey, rateClass, minUsers, random });
    const user = {
      ...{ number, member, key: memberKey.publicKey, punctuality: new Punctuality(this.now) },
      ...{ isClosed: false, isFrozen: false, reason: undefined, fault: undefined },
      open: (host = 'echo') => member.continuity.youngest.lane.open(host, 1, () => {}),
    };
    this.users.push(user);
    this.cohort.join(user, this.now);
    return user;
  }

  /** Gives the users once all are served. */
  async gather(count, options = {}) {
    const users = Array.from({ length: count }, () => this.join(options));
    const isServed = ({ member }) =>
      member.users === this.cohort.members.size && member.current.history.steps > 1;
    await this.until(() => users.every(isServed));
    return users;
  }

  leave(user) {
    this.close(user);
    this.cohort.leave(user, this.now);
  }

  /** As a first mix may at any time. */
  cut() {
    this.cohort.endSlice(1, this.now);
  }

  async until(check, limitMs = 30_000) {
    const deadline = this.now + limitMs;
    while (!check()) {
      if (this.now > deadline) throw new Error(`never came true: ${check}`);
      await this.step();
    }
  }

  run(ms) {
    const end = this.now + ms;
    this.events.push({ at: end, act() {} });
    return this.until(() => this.now >= end, Infinity);
  }

  /** Programs have their say between any two moments. */
  private async step() {
    const awake = this.users.filter(({ isClosed, isFrozen }) => !isClosed && !isFrozen);
    const times = [
      ...this.events.map(({ at }) => at),
      ...awake.map(({ member }) => member.dueAt ?? Infinity),
    ];
    const now = (this.now = Math.max(this.now, Math.min(this.checkAt, ...times)));
    const due = this.events.filter(({ at }) => at <= now);
    this.events = this.events.filter(({ at }) => at > now);
    for (const { act } of due) act();
    for (const user of awake) if (!user.isClosed && user.member.dueAt <= now) this.takeStep(user);
    if (now >= this.checkAt) {
      this.checkAt = now + CHECK_MS;
      for (const part of [this.cohort, ...this.mixes, this.broadcaster]) part.check(now);
    }
    await nextTurn();
  }

  private takeStep(user) {
    const { message, finish } = user.member.prepare();
    const arrive = (got) => this.cohort.fromMember(user, got, this.now);
    if (message) this.carry(`up ${user.number}`, MemberMessage, message, arrive);
    finish(this.now);
  }

  private tell(user, message) {
    this.carry(`down ${user.number}`, SliceMessage, message, (got) => {
      try {
        if (!user.isClosed) user.member.receive(got, this.now);
      } catch (error) {
        if (error.constructor.name !== 'ProtocolError') throw error;
        this.leave(Object.assign(user, { fault: error.message }));
      }
    });
  }

  private close(user) {
    user.isClosed = true;
    user.member.close(new Error('closed'));
  }

  private carry(wire, type, message, arrive) {
    const sent = this.meddle(wire, type.decode(type.encode(message).finish()));
    const at = Math.max(this.now + this.delayOf(wire), this.lastArrival.get(wire) ?? 0);
    this.lastArrival.set(wire, at);
    for (const each of [sent ?? []].flat()) this.events.push({ at, act: () => arrive(each) });
  }

  private createMix(identity, position, length) {
    const random = seededBytes(`${this.seed} mix ${position}`);
    const toNext = (message, slice) => {
      if (position === length) this.atExit(message, slice);
      if (position === length) return this.broadcaster.receive(message, slice, this.now);
      this.carry(`to ${position + 1}`, SliceMessage, message, (got) =>
        this.mixes[position].fromPrevious(got, this.now),
      );
    };
    const toPrevious = (message, slice) => {
      if (position === 1) return this.cohort.fromMix(message, slice?.history, this.now);
      this.carry(`from ${position}`, SliceMessage, message, (got) =>
        this.mixes[position - 2].fromNext(got, this.now),
      );
    };
    return new SliceTable({
      ...{ position, toNext, toPrevious, limits: this.cascade.limits, maxLanes: 100, onRound() {} },
      keySource: { random, kem: portableKem(random) },
      sign: (bytes) => identity.sign(bytes),
      onEnd: (cause) => position === 1 && this.ends.push(cause),
    });
  }
}

/** Keeps what a stream gives, and how it ends. */
export function watch(stream) {
  const seen = { bytes: Buffer.alloc(0), ended: false, error: undefined };
  stream.on('data', (chunk) => (seen.bytes = Buffer.concat([seen.bytes, chunk])));
  stream.on('end', () => (seen.ended = true)).on('error', (error) => (seen.error = error));
  return seen;
}
