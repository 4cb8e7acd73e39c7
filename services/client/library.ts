import type http from 'node:http';
import type https from 'node:https';
import type { Duplex } from 'node:stream';
import { InputError } from '#libs/input';
import type { STRATEGIES } from '#libs/onion';
import { readSettings } from '#libs/settings';
import { silentLogger } from '#libs/telemetry';
import { createHttpAgent, createHttpsAgent } from './agent';
import { Client } from './client';
import type { CascadeStream, CohortStatus } from './session/session';
import { connectionSettings } from './settings';

const DEFAULT_TIMEOUT_MS = 30_000;

/**
 * Each has the meaning of the `mixcascade client` flag of that name. Give one of the first three after
 * `trust`.
 */
export interface ConnectOptions {
  readonly trust: string | readonly string[];
  readonly infoservice?: string | readonly string[];
  readonly descriptor?: string;
  readonly forwarder?: string | readonly string[];
  readonly cascade?: string;
  readonly minOperators?: number;
  readonly strategy?: (typeof STRATEGIES)[number];
  readonly minUsers?: number;
  /** Bytes a second, or a size such as `2MB`. */
  readonly maxCoverRate?: number | string;
  readonly entry?: string;
  readonly cacheFile?: string;
  /** How long to try for the first connection. 30 seconds unless given. */
  readonly timeoutMs?: number;
}

export interface CascadeStatus {
  readonly id: string;
  readonly name: string;
  readonly mixes: number;
  readonly strategy: string;
  /** Under lockstep, the cohort that every mix has signed for. Otherwise the first mix's count. */
  readonly users: number;
  /** Only under lockstep. */
  readonly cohort?: CohortStatus;
}

/** A connection to a cascade. It reconnects by itself until it is closed. */
export interface CascadeClient {
  /** Undefined while it is reconnecting. */
  readonly status: CascadeStatus | undefined;
  /** Connects to a destination. It rejects, and a stream that breaks off fails, with a `CascadeError`. */
  open(host: string, port: number): Promise<Duplex>;
  httpAgent(options?: http.AgentOptions): http.Agent;
  httpsAgent(options?: https.AgentOptions): https.Agent;
  /** Streams that are still open fail. */
  close(): void;
}

/** Resolves once a channel has reached the last mix. */
export async function connect({
  timeoutMs = DEFAULT_TIMEOUT_MS,
  ...options
}: ConnectOptions): Promise<CascadeClient> {
  const flags = Object.entries<unknown>(options).flatMap(([key, value]) => {
    // A misspelt `minUsers` must not go unnoticed.
    if (!Object.hasOwn(connectionSettings, key)) throw new InputError(`there is no option ${key}`);
    return value === undefined ? [] : [[key, [value].flat().map(String)] as const];
  });
  const client = await Client.start(
    readSettings(connectionSettings, Object.fromEntries(flags)),
    silentLogger(),
  );
  await client.connected(timeoutMs).catch((error: unknown) => {
    client.close();
    throw error;
  });
  const open = (host: string, port: number): Promise<CascadeStream> => client.open(host, port);
  return {
    get status() {
      if (client.session === undefined) return undefined;
      const { cascade, users, cohort } = client.session;
      return {
        id: cascade.id,
        name: cascade.name,
        mixes: cascade.mixes.length,
        strategy: cascade.strategy,
        users,
        ...(cohort && { cohort }),
      };
    },
    open,
    httpAgent: (agentOptions) => createHttpAgent(open, agentOptions),
    httpsAgent: (agentOptions) => createHttpsAgent(open, agentOptions),
    close: () => client.close(),
  };
}
