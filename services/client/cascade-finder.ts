import type { Duplex } from 'node:stream';
import type { SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import {
  countOperators,
  formatDescriptor,
  readDescriptorFile,
  VerificationError,
  type VerifiedCascade,
  verifyCascade,
} from '#libs/descriptor';
import { ForwarderClient } from '#libs/forwarding';
import type { CascadeList } from '#libs/infoservice-client';
import { CascadeChooser, CascadeDirectory, eligibleCascades } from '#libs/infoservice-client';
import { codeOf } from '#libs/input';
import { type Address, dialTcp } from '#libs/net';
import type { TrustStore } from '#libs/pki/trust';
import type { Logger } from '#libs/telemetry';
import { withTimeout } from '#libs/timing';
import type { ConnectionSettings } from './settings';
import { Spending } from './spending';

/** An entry address that stays silent for this long makes way for the next. */
const DIAL_TIMEOUT_MS = 4000;

interface Trust {
  readonly current: TrustStore;
}

/** Where cascades are learnt of, and how their first mixes are reached. */
interface Source {
  list(signal: AbortSignal): Promise<CascadeList>;
  dial(cascade: VerifiedCascade, signal: AbortSignal): Promise<Duplex>;
  /** The first mix has sent a newer descriptor. */
  renewed?(cascade: VerifiedCascade): void;
  failed?(): void;
  close?(): void;
}

/** Finds the cascade to use, and a way to it. */
export class CascadeFinder {
  readonly source: Source;
  private readonly chooser: CascadeChooser;

  constructor(
    private readonly settings: ConnectionSettings,
    private readonly spending: Spending,
    trust: Trust,
    log: Logger,
  ) {
    const { descriptor, forwarder, infoservice: addresses, cacheFile, entry } = settings;
    const dial: Source['dial'] = (cascade, signal) =>
      dialAny(entry ? [entry] : cascade.entryAddresses, signal);
    this.chooser = new CascadeChooser(settings);
    if (forwarder.length > 0) {
      this.source = throughForwarders(
        forwarder.map((line) => new ForwarderClient(line)),
        trust,
      );
    } else if (descriptor !== undefined) {
      this.source = { ...fromFile(descriptor, trust), dial };
    } else {
      const directory = new CascadeDirectory({ addresses, trust, log, cacheFile });
      this.source = { list: () => directory.read(), dial, close: () => directory.close() };
    }
  }

  async choose(signal: AbortSignal): Promise<VerifiedCascade> {
    const list = await this.source.list(signal);
    const { strategy } = this.settings;
    const cascades = list.cascades.filter(
      ({ cascade }) => (strategy ?? cascade.strategy) === cascade.strategy,
    );
    if (cascades.length === 0 && list.cascades.length > 0) {
      throw new Error(`--strategy: no known cascade uses ${strategy ?? ''}`);
    }
    // Among those that the user asked for, so that a name never comes to mean another cascade.
    const wanted = eligibleCascades({ ...list, cascades }, this.settings);
    const usable = wanted.filter(({ cascade }) => this.spending.refusalOf(cascade) === undefined);
    const refusal = usable.length === 0 ? this.spending.refusalOf(wanted[0].cascade) : undefined;
    if (refusal !== undefined) throw refusal;
    return this.chooser.choose({ ...list, cascades: usable });
  }

  failed(cascade: VerifiedCascade | undefined): void {
    if (cascade !== undefined) this.chooser.failed(cascade);
    this.source.failed?.();
  }
}

/**
 * The file is read for each connection. While it stays the same, the first mix's renewals stand in for it.
 */
function fromFile(path: string, trust: Trust): Pick<Source, 'list' | 'renewed'> {
  let known: { content: string; newest: SignedCascade } | undefined;
  return {
    async list() {
      const signed = await readDescriptorFile(path);
      const content = formatDescriptor(signed);
      if (known?.content !== content) known = { content, newest: signed };
      return listOf([verifyCascade(known.newest, trust.current, Date.now())], []);
    },
    renewed({ signed }) {
      if (known !== undefined) known.newest = signed;
    },
  };
}

/** Nothing but the forwarders is dialled: the list of cascades comes from them too. */
function throughForwarders(forwarders: ForwarderClient[], trust: Trust): Source {
  let turn = 0;
  const current = (): ForwarderClient => forwarders[turn % forwarders.length] as ForwarderClient;
  return {
    async list(signal) {
      const refusals: string[] = [];
      const cascades = (await current().fetchCascades(signal)).flatMap((signed) => {
        try {
          return verifyCascade(signed, trust.current, Date.now());
        } catch (error) {
          if (!(error instanceof VerificationError)) throw error;
          refusals.push(error.message);
          return [];
        }
      });
      return listOf(cascades, refusals);
    },
    dial: ({ id }, signal) => current().openEntry(id, signal),
    failed() {
      turn++;
    },
  };
}

function listOf(verified: readonly VerifiedCascade[], refusals: string[]): CascadeList {
  const cascades = verified.map((cascade) => ({
    cascade,
    operators: countOperators(cascade),
    load: undefined,
  }));
  return { cascades, refusals };
}

async function dialAny(addresses: readonly Address[], signal: AbortSignal): Promise<Duplex> {
  const causes = new Set<string>();
  for (const address of addresses) {
    try {
      return await withTimeout(DIAL_TIMEOUT_MS, (limit) => dialTcp(address, limit), signal);
    } catch (error) {
      const code = codeOf(error);
      causes.add(code === undefined || code === 'ABORT_ERR' ? 'no answer' : code);
    }
  }
  throw new Error(`the first mix cannot be reached (${[...causes].join(', ')})`);
}
