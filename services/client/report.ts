import type { Language } from '#libs/presentation';
import type { Client } from './client';
import { Explained } from './errors';
import { MESSAGES } from './messages';
import type { Session } from './session/session';
import { constantCost } from './spending';

/** A first mix's count of users, or what is being spent, is told again only after this long. */
const USERS_INTERVAL_MS = 60_000;

/** Tells the user of each change in the client's state, once. */
export function reportChanges(
  client: Client,
  minUsers: number,
  language: Language,
  tell: (line: string) => void,
): void {
  const messages = MESSAGES[language];
  let told = { state: '', users: '', matters: '', at: 0 };
  const report = (): void => {
    const { session, whyNotConnected: cause, hasEnoughUsers } = client;
    if (session === undefined && cause === undefined) return;
    const why = cause instanceof Explained ? cause.explain(messages) : cause?.message;
    const waiting = hasEnoughUsers ? '' : ` ${messages.waitingForUsers(minUsers)}`;
    const state = session ? describe(session, language) : messages.notConnected(why ?? '');
    const users = session ? describeUsers(session, language) + waiting : '';
    const { cohort } = session ?? {};
    const matters = [
      hasEnoughUsers,
      cohort?.usersInCommon,
      cohort && session?.users,
      cohort?.isDisturbed,
    ].join();
    const isNews = matters !== told.matters || performance.now() - told.at > USERS_INTERVAL_MS;
    if (state !== told.state) tell(`${state} ${users}`.trim());
    else if (users !== told.users && isNews) tell(users);
    else return;
    told = { state, users, matters, at: performance.now() };
  };
  client.on('change', report);
  report();
}

function describe(session: Session, language: Language): string {
  const { connected, constantCost: costText } = MESSAGES[language];
  const { name, mixes, strategy } = session.cascade;
  const cost = constantCost(session.cascade);
  const costs = cost ? ` ${costText(Math.round(cost.up / 1000), Math.round(cost.down / 1000))}` : '';
  return connected(name, mixes.length, strategy) + costs;
}

function describeUsers({ users, cohort }: Session, language: Language): string {
  const messages = MESSAGES[language];
  if (cohort === undefined) return messages.users(users);
  return [
    messages.cohort(users, cohort.usersInCommon),
    ...(cohort.usersInCommon < 2 ? [messages.alone] : []),
    messages.spending(Math.round(cohort.bytesPerSecond / 1000), Math.ceil(cohort.maxBytesPerSecond / 1000)),
    ...(cohort.isDisturbed ? [messages.disturbed] : []),
  ].join(' ');
}
