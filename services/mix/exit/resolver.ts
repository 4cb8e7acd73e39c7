import { lookup, Resolver } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Address, formatAddress } from '../../../libs/runtime/address';
import { codeOf } from '../../../libs/runtime/errors';
import { Refused, type Resolve } from './connector';

/** RFC 8305: how long one family's answer waits for the other's. */
const RESOLUTION_DELAY_MS = 50;
const QUERY_TIMEOUT_MS = 2000;
const QUERY_TRIES = 2;
/** Look-ups go on after their channel has ended, so they need a bound of their own. */
const MAX_LOOKUPS = 4096;
const NO_SUCH_NAME = new Set(['ENOTFOUND', 'ENODATA', 'EBADNAME']);

/**
 * Asks DNS servers directly. No search domain is tried, so a short name never finds a service in the
 * operator's cluster, and a slow name holds up no other.
 */
export function dnsResolver(servers: readonly Address[]): Resolve {
  const resolver = new Resolver({ timeout: QUERY_TIMEOUT_MS, tries: QUERY_TRIES });
  if (servers.length > 0) resolver.setServers(servers.map(formatAddress));
  return bounded(async (name) => {
    // RFC 6761: these names are loopback, and are not sent to a server.
    if (/(^|\.)localhost$/.test(name)) return ['::1', '127.0.0.1'];
    const found: string[] = [];
    const queries = [resolver.resolve6(name), resolver.resolve4(name)].map(async (query) => {
      found.push(...(await query));
    });
    try {
      await Promise.any(queries);
    } catch (error) {
      throw refusalFor(error instanceof AggregateError ? error.errors : [error]);
    }
    await Promise.race([Promise.allSettled(queries), sleep(RESOLUTION_DELAY_MS)]);
    return found;
  });
}

/** Asks the operating system, with its hosts file and search domains. It runs only a few look-ups at once. */
export function systemResolver(): Resolve {
  return bounded(async (name) => {
    try {
      return (await lookup(name, { all: true })).map(({ address }) => address);
    } catch (error) {
      throw refusalFor([error]);
    }
  });
}

function refusalFor(errors: readonly unknown[]): Refused {
  const unknownName = errors.some((error) => NO_SUCH_NAME.has(codeOf(error) ?? ''));
  return new Refused(unknownName ? 'name-not-found' : 'host-unreachable');
}

function bounded(resolve: Resolve): Resolve {
  let running = 0;
  return async (name) => {
    if (running >= MAX_LOOKUPS) throw new Refused('busy');
    running++;
    try {
      return await resolve(name);
    } finally {
      running--;
    }
  };
}
