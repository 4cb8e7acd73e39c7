import { randomInt } from 'node:crypto';
import { KickReason, MixControl } from '#gen/mixcascade/entry/v1/entry';
import type { SliceMessage } from '#gen/mixcascade/lockstep/v1/lockstep';
import type { VerifiedCascade } from '#libs/descriptor';
import { InputError } from '#libs/input';
import { HASH_BYTES, type History } from '#libs/lockstep';
import { LOCKSTEP, protocolVersionOf } from '#libs/onion';
import type { AdministeredEntry, ListedUser } from '#services/mix/admin/server';
import type { Arrival } from '#services/mix/entry/login';
import { mixControlFrame } from '#services/mix/entry/user';
import { Cohort } from './cohort';
import { CohortUser } from './cohort-user';
import { Offenders } from './offenders';

/** A later mix that keeps renewing its statement must not have every user told each time. */
const STATUS_INTERVAL_MS = 2000;
const MAX_SLICE_ID = 2 ** 32;

export interface CohortEntryOptions {
  readonly slackMs: number;
  readonly sliceLifeMs: number;
  readonly toMix: (message: SliceMessage) => void;
  readonly onKick: (reason: KickReason) => void;
}

/** The first mix's side towards its users under lockstep. */
export class CohortEntry implements AdministeredEntry {
  readonly users = new Map<number, CohortUser>();
  readonly cohorts = new Set<Cohort<CohortUser>>();
  readonly bandwidth = { capacity: 0, growth: 0, intervalMs: 1 };
  private readonly cohortOf = new Map<CohortUser, Cohort<CohortUser>>();
  private readonly bySlice = new Map<number, Cohort<CohortUser>>();
  private readonly offenders = new Offenders();
  private cascade: VerifiedCascade | undefined;
  private draining = false;
  private lastUserId = 0;
  private renewal = { isUntold: false, toldAt: -Infinity };

  constructor(private readonly options: CohortEntryOptions) {}

  /** Takes the connection over, or gives the reason for turning it away. */
  admit(arrival: Arrival): KickReason | undefined {
    const [{ login, place }, { cascade }, now] = [arrival, this, performance.now()];
    if (login.protocolVersion !== protocolVersionOf(LOCKSTEP)) return KickReason.UNSUPPORTED_VERSION;
    if (this.draining) return KickReason.DRAINING;
    if (cascade?.lockstep === undefined) return KickReason.CASCADE_DOWN;
    // The user's descriptor may be of a time when the cascade was faster.
    const { limits } = cascade.lockstep;
    const fits = login.cascadeId.toString('hex') === cascade.id && login.rateClass <= limits.topClass;
    if (!fits) return KickReason.OTHER_CASCADE;
    if (this.offenders.isBarred(place.network, now)) return KickReason.BARRED;
    const cohort = this.fullestWithRoom(login.rateClass, limits.users) ?? this.newCohort(login.rateClass);
    const isTaken = [...cohort.members.keys()].some(({ key }) => key.equals(login.memberKey));
    if (login.memberKey.length !== HASH_BYTES || isTaken) return KickReason.PROTOCOL_ERROR;

    const user = new CohortUser(++this.lastUserId, arrival, {
      onMessage: (from, message) => cohort.fromMember(from, message, performance.now()),
      onFault: (from, reason) => this.onFault(from, reason),
    });
    this.users.set(user.id, user);
    this.cohortOf.set(user, cohort);
    this.cohorts.add(cohort);
    user.write(mixControlFrame(MixControl.create({ welcome: { cascade: cascade.signed } })));
    cohort.join(user, now);
    user.start();
    return undefined;
  }

  fromMix(message: SliceMessage, history: History | undefined): void {
    const cohort = this.bySlice.get(message.slice);
    if (message.end !== undefined) this.bySlice.delete(message.slice);
    cohort?.fromMix(message, history, performance.now());
  }

  /** With `isAnother`, users are sent away, so that they can turn to what is there now. */
  update(
    cascade: VerifiedCascade | undefined,
    isAnother: boolean,
    draining: boolean,
    renewed: boolean,
  ): void {
    this.cascade = cascade;
    this.draining = draining;
    this.renewal.isUntold ||= renewed;
    if (isAnother) this.kick(() => true, KickReason.CASCADE_DOWN);
    if (draining) for (const cohort of this.cohorts) cohort.draining = true;
  }

  check(now: number): void {
    for (const cohort of this.cohorts) {
      cohort.check(now);
      if (cohort.isOver) this.cohorts.delete(cohort);
    }
    if (this.renewal.isUntold && now - this.renewal.toldAt > STATUS_INTERVAL_MS) this.tellRenewal(now);
  }

  kick(chosen: (user: ListedUser) => boolean, reason: KickReason): number {
    const users = [...this.users.values()].filter(chosen);
    for (const user of users) this.remove(user, reason);
    return users.length;
  }

  changeBandwidth(): never {
    throw new InputError('under lockstep all members spend the same, within --lockstep-top-rate');
  }

  stop(): void {
    this.draining = true;
    this.kick(() => true, KickReason.DRAINING);
  }

  private fullestWithRoom(rateClass: number, maxUsers: number): Cohort<CohortUser> | undefined {
    return [...this.cohorts]
      .filter((cohort) => cohort.options.rateClass === rateClass && cohort.members.size < maxUsers)
      .filter(({ takesMembers }) => takesMembers)
      .sort((a, b) => b.members.size - a.members.size)[0];
  }

  private newCohort(rateClass: number): Cohort<CohortUser> {
    const cohort: Cohort<CohortUser> = new Cohort({
      ...this.options,
      rateClass,
      newSliceId: () => {
        for (;;) {
          const id = randomInt(MAX_SLICE_ID);
          if (this.bySlice.has(id)) continue;
          this.bySlice.set(id, cohort);
          return id;
        }
      },
      toMembers: (members, lockstep) => {
        const frame = mixControlFrame({ lockstep });
        for (const member of members) member.write(frame);
      },
      sendAway: (user, reason, isOffence) => {
        if (isOffence) this.offenders.noteOffence(user.network, performance.now());
        this.remove(user, reason);
      },
    });
    return cohort;
  }

  private onFault(user: CohortUser, reason: KickReason | undefined): void {
    const now = performance.now();
    const cohort = this.cohortOf.get(user);
    const hasCostOthers = cohort !== undefined && cohort.members.size > 1;
    if (hasCostOthers && (reason !== undefined || cohort.isHeldUpBy(user, now)))
      this.offenders.noteOffence(user.network, now);
    else if (hasCostOthers) this.offenders.noteVisit(user.network, user.connectedAt, now);
    this.remove(user, reason);
  }

  private remove(user: CohortUser, reason: KickReason | undefined): void {
    const cohort = this.cohortOf.get(user);
    if (!this.users.delete(user.id)) return;
    this.cohortOf.delete(user);
    user.close(reason);
    cohort?.leave(user, performance.now());
    if (reason !== undefined) this.options.onKick(reason);
  }

  private tellRenewal(now: number): void {
    this.renewal = { isUntold: false, toldAt: now };
    const frame = mixControlFrame(MixControl.create({ status: { cascade: this.cascade?.signed } }));
    for (const user of this.users.values()) user.write(frame);
  }
}
