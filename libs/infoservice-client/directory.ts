import { setImmediate as breathe } from 'node:timers/promises';
import type { Load } from '#gen/mixcascade/directory/v1/announcement';
import type { SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import { countOperators, VerificationError, type VerifiedCascade } from '#libs/descriptor';
import { codeOf, messageOf } from '#libs/input';
import type { Address } from '#libs/net';
import { type VerifiedAnnouncement, verifyAnnouncement } from './announcement';
import { InfoServiceConnection, type Trust } from './connection';
import type { KindName } from './kinds';
import { readListFile, writeListFile } from './list-file';

/** How long the others may take once one InfoService has listed a usable cascade. */
const STRAGGLER_WAIT_MS = 5000;
const READ_TIMEOUT_MS = 30_000;

export interface DirectoryOptions {
  readonly addresses: readonly Address[];
  readonly trust: Trust;
  readonly log: { warn(details: { cause: string }, message: string): void };
  /** Keeps the last good list across restarts. */
  readonly cacheFile?: string;
}

export interface ListedCascade {
  readonly cascade: VerifiedCascade;
  readonly operators: number;
  /** Undefined if the first mix has not reported in the last minutes. */
  readonly load: Load | undefined;
}

export interface CascadeList {
  /** By name. */
  readonly cascades: readonly ListedCascade[];
  /** Set if no InfoService answered, and this is the last good list. */
  readonly whyStale?: string;
  /** Why entries were left out. Each cause is there once. */
  readonly refusals: readonly string[];
}

interface Reading {
  readonly found: Map<string, VerifiedAnnouncement>;
  readonly refusals: Set<string>;
}

/**
 * The cascades that InfoServices list, each verified here. It asks all of them and joins their answers, so
 * that one alone cannot withhold a cascade unless the others are slow. It holds no connection between
 * readings.
 */
export class CascadeDirectory {
  private lastGood: SignedDocument[] | undefined;
  private reading: Promise<CascadeList> | undefined;
  private connections: InfoServiceConnection[] = [];

  constructor(private readonly options: DirectoryOptions) {}

  /** Fails only if no InfoService answers and nothing of an earlier list is still valid. */
  read(): Promise<CascadeList> {
    this.reading ??= this.readAnew().finally(() => (this.reading = undefined));
    return this.reading;
  }

  /** Gives up the calls of a reading in progress. */
  close(): void {
    for (const connection of this.connections.splice(0)) connection.close();
  }

  private async readAnew(): Promise<CascadeList> {
    const reading: Reading = { found: new Map(), refusals: new Set() };
    const whyStale = await this.askAll(reading);
    if (whyStale === undefined) {
      const list = listOf(reading);
      await this.keep(reading);
      return list;
    }
    await this.verify(this.lastGood ?? (await this.readCache()), reading);
    if (reading.found.size === 0) throw new Error(whyStale);
    this.options.log.warn({ cause: whyStale }, 'using the last good list of cascades');
    return { ...listOf(reading), whyStale };
  }

  /** Gives the causes if none answered. */
  private async askAll(reading: Reading): Promise<string | undefined> {
    const { addresses, trust } = this.options;
    const connections = addresses.map((address) => new InfoServiceConnection(address, trust));
    this.connections = [...connections];
    const timers = [setTimeout(() => this.close(), READ_TIMEOUT_MS)];
    const faults = await Promise.all(
      connections.map(async (connection) => {
        const fetch = async (kind: KindName): Promise<SignedDocument[]> =>
          (await connection.list(kind)).flatMap(({ announcement }) => announcement ?? []);
        try {
          // Statuses only guide the choice, so whoever floods them must not hide the cascades.
          const lists = await Promise.all([fetch('cascades'), fetch('statuses').catch(() => [])]);
          await this.verify(lists.flat(), reading);
          if (cascadesOf(reading).length > 0) timers.push(setTimeout(() => this.close(), STRAGGLER_WAIT_MS));
          return undefined;
        } catch (error) {
          return `${connection.name}: ${messageOf(error)}`;
        }
      }),
    );
    timers.forEach(clearTimeout);
    this.close();
    return faults.includes(undefined) ? undefined : `no InfoService answered (${faults.join('; ')})`;
  }

  private async verify(list: readonly SignedDocument[], { found, refusals }: Reading): Promise<void> {
    const giveUpAt = performance.now() + READ_TIMEOUT_MS;
    for (const signed of list) {
      if (performance.now() > giveUpAt) return void refusals.add('the list is too long to verify it all');
      try {
        const entry = verifyAnnouncement(signed, this.options.trust.current, Date.now());
        const key = `${entry.kind} ${entry.id}`;
        const isNewest = entry.body.issuedAtMs > (found.get(key)?.body.issuedAtMs ?? 0);
        if (isNewest && entry.body.expiresAtMs > 0) found.set(key, entry);
      } catch (error) {
        if (!(error instanceof VerificationError)) throw error;
        refusals.add(error.message);
      }
      // The caller may be carrying traffic meanwhile.
      await breathe();
    }
  }

  /** An empty list replaces nothing: it is what an InfoService gives just after it has lost its entries. */
  private async keep(reading: Reading): Promise<void> {
    const { cacheFile, log } = this.options;
    const list = cascadesOf(reading).map(({ signer }) => signer.signed);
    if (list.length === 0) return;
    this.lastGood = list;
    if (cacheFile === undefined) return;
    try {
      // A file that is something else is the user's, and stays.
      await readListFile(cacheFile).catch(unlessMissing);
      await writeListFile(cacheFile, list);
    } catch (error) {
      log.warn({ cause: messageOf(error) }, 'the list of cascades could not be saved');
    }
  }

  private async readCache(): Promise<SignedDocument[]> {
    const { cacheFile, log } = this.options;
    try {
      return cacheFile === undefined ? [] : await readListFile(cacheFile).catch(unlessMissing);
    } catch (error) {
      log.warn({ cause: messageOf(error) }, 'the saved list of cascades could not be read');
      return [];
    }
  }
}

function unlessMissing(error: Error): [] {
  if (codeOf(error.cause) === 'ENOENT') return [];
  throw error;
}

function cascadesOf({ found }: Reading): VerifiedAnnouncement[] {
  return [...found.values()].filter(({ kind }) => kind === 'cascades');
}

function listOf(reading: Reading): CascadeList {
  const cascades = cascadesOf(reading).flatMap(({ cascade }) => {
    if (cascade === undefined) return [];
    const firstKey = cascade.mixes[0].statement.keyFingerprint.toString('hex');
    const status = reading.found.get(`statuses ${firstKey}`)?.body.status;
    const load = status?.cascadeId === cascade.id ? status.recent.at(-1) : undefined;
    return { cascade, operators: countOperators(cascade), load };
  });
  cascades.sort(
    (a, b) => a.cascade.name.localeCompare(b.cascade.name) || (a.cascade.id < b.cascade.id ? -1 : 1),
  );
  return { cascades, refusals: [...reading.refusals] };
}
