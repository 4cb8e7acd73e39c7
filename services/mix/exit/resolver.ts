import { type ChildProcess, fork } from 'node:child_process';
import { Resolver } from 'node:dns/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '#libs/input';
import { type Address, formatAddress } from '#libs/net';
import { Refused, type Resolve } from './connector';
import { LookupQueue } from './lookup-queue';
import type { LookupAnswer, LookupQuestion } from './system-lookups';

/** RFC 8305: how long one family's answer waits for the other's. */
const RESOLUTION_DELAY_MS = 50;
const QUERY_TIMEOUT_MS = 2000;
const QUERY_TRIES = 2;
/** Each takes a socket when DNS servers are asked, and a thread when the system is. */
const MAX_LOOKUPS = { dns: 1024, system: 128 };
const KEPT_RESOLVERS = 64;
const NO_SUCH_NAME = new Set(['ENOTFOUND', 'ENODATA', 'EBADNAME']);

/**
 * Asks DNS servers directly. No search domain is tried, so a short name never finds a service in the
 * operator's cluster.
 */
export function dnsResolver(servers: readonly Address[]): Resolve {
  // One for each look-up, since a resolver can only cancel all of its queries.
  const idle: Resolver[] = [];
  const create = (): Resolver => {
    const resolver = new Resolver({ timeout: QUERY_TIMEOUT_MS, tries: QUERY_TRIES });
    if (servers.length > 0) resolver.setServers(servers.map(formatAddress));
    return resolver;
  };
  return new LookupQueue(async (name, signal) => {
    // RFC 6761: these names are loopback, and are not sent to a server.
    if (/(^|\.)localhost$/.test(name)) return ['::1', '127.0.0.1'];
    const resolver = idle.pop() ?? create();
    signal.addEventListener('abort', () => resolver.cancel());
    try {
      return await bothFamilies(resolver, name);
    } finally {
      resolver.cancel();
      if (idle.length < KEPT_RESOLVERS) idle.push(resolver);
    }
  }, MAX_LOOKUPS.dns).resolve;
}

async function bothFamilies(resolver: Resolver, name: string): Promise<string[]> {
  const found: string[] = [];
  const queries = [resolver.resolve6(name), resolver.resolve4(name)].map(async (query) => {
    found.push(...(await query));
  });
  try {
    await Promise.any(queries);
  } catch (error) {
    throw refusalFor((error instanceof AggregateError ? error.errors : [error]).map(codeOf));
  }
  await Promise.race([Promise.allSettled(queries), sleep(RESOLUTION_DELAY_MS)]);
  return found;
}

/**
 * Asks the operating system, with its hosts file and search domains. That is done in a process of its own:
 * this one has two threads for it, and needs them to find its neighbours.
 */
export function systemResolver(): Resolve {
  const unanswered = new Map<number, (answer: Omit<LookupAnswer, 'id'>) => void>();
  let lastId = 0;
  let helper: ChildProcess | undefined;
  const startHelper = (): ChildProcess => {
    // libuv lets look-ups have half of its threads.
    const env = { ...process.env, UV_THREADPOOL_SIZE: String(2 * MAX_LOOKUPS.system) };
    const child = fork(join(__dirname, 'system-lookups.js'), { env, execArgv: [], stdio: 'ignore' });
    const onGone = (): void => {
      if (helper !== child) return;
      helper = undefined;
      for (const settle of unanswered.values()) settle({});
    };
    child.on('message', (answer: LookupAnswer) => unanswered.get(answer.id)?.(answer));
    child.on('error', onGone).once('disconnect', onGone).unref();
    child.channel?.unref();
    return child;
  };
  const lookUp: Resolve = (name) =>
    new Promise((resolve, reject) => {
      const question: LookupQuestion = { id: ++lastId, name };
      (helper ??= startHelper()).send(question);
      unanswered.set(question.id, ({ addresses, code }) => {
        unanswered.delete(question.id);
        if (addresses === undefined) reject(refusalFor([code]));
        else resolve(addresses);
      });
    });
  return new LookupQueue(lookUp, MAX_LOOKUPS.system).resolve;
}

function refusalFor(codes: readonly (string | undefined)[]): Refused {
  return new Refused(
    codes.some((code) => NO_SUCH_NAME.has(code ?? '')) ? 'name-not-found' : 'host-unreachable',
  );
}
